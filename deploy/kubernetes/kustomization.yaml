# Make the secret first: see docs/operating/containers.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [coordinator.yaml, nodes.yaml]
images:
  # Set newName to the repository that you have pushed the image to.
  - { name: weft, newName: weft, newTag: 0.2.0 }
