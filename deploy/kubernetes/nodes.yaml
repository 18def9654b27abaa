# Gives each pod the name by which the cluster and Weft's client library know it.
apiVersion: v1
kind: Service
metadata:
  name: weft-nodes
spec:
  clusterIP: None
  # The others must reach a node in order to fill it, which is before it is ready.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: weft
    app.kubernetes.io/component: node
  ports:
    - { name: x253, port: 1600 }
---
# For applications. Any node takes any request.
apiVersion: v1
kind: Service
metadata:
  name: weft
spec:
  selector:
    app.kubernetes.io/name: weft
    app.kubernetes.io/component: node
  ports:
    - { name: x253, port: 1600 }
    - { name: resp, port: 6379 }
    - { name: http, port: 9100 }
---
# An evicted pod's successor is ready only once it is refilled, so the next eviction waits for that.
# The coordinator counts too, since a node cannot hand its roles over without it.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: weft
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: weft
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: weft
spec:
  serviceName: weft-nodes
  replicas: 5
  # Nodes that start together take their roles back from disk, with nothing to rebuild. An update still
  # goes one pod at a time.
  podManagementPolicy: Parallel
  updateStrategy:
    type: RollingUpdate
  selector:
    matchLabels:
      app.kubernetes.io/name: weft
      app.kubernetes.io/component: node
  template:
    metadata:
      labels:
        app.kubernetes.io/name: weft
        app.kubernetes.io/component: node
    spec:
      # SIGTERM hands a node's roles over, for up to its drain-timeout of 10 minutes.
      terminationGracePeriodSeconds: 660
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: DoNotSchedule
          # A host that takes no pods, such as the control plane's, must not count as an empty one.
          nodeTaintsPolicy: Honor
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: weft
              app.kubernetes.io/component: node
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: weft
              app.kubernetes.io/component: node
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 1600
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: weft
          image: weft:0.2.0
          args: [serve]
          env:
            - name: POD_NAME
              valueFrom: { fieldRef: { fieldPath: metadata.name } }
            - name: POD_NAMESPACE
              valueFrom: { fieldRef: { fieldPath: metadata.namespace } }
            # Pods on one host fail together, so no group gets two members there.
            - name: WEFT_MACHINE
              valueFrom: { fieldRef: { fieldPath: spec.nodeName } }
            - name: WEFT_ADVERTISE
              value: $(POD_NAME).weft-nodes.$(POD_NAMESPACE).svc.cluster.local
            - { name: WEFT_JOIN, value: "weft-coordinator:1599" }
            - { name: WEFT_RESP_PORT, value: "6379" }
            - { name: WEFT_HOST, value: 0.0.0.0 }
            - { name: WEFT_HTTP_PORT, value: "9100" }
            - { name: WEFT_DATA_DIR, value: /var/lib/weft }
            - { name: WEFT_ADMIN_SECRET_FILE, value: /etc/weft/admin }
            - { name: WEFT_CLUSTER_SECRET_FILE, value: /etc/weft/cluster }
            # For `kubectl exec weft-0 -- weft status` and the other commands.
            - { name: WEFT_SECRET_FILE, value: /etc/weft/admin }
          ports:
            - { name: x253, containerPort: 1600 }
            - { name: resp, containerPort: 6379 }
            - { name: http, containerPort: 9100 }
          # A node takes half of the limit as its max-memory, unless WEFT_MAX_MEMORY says otherwise.
          resources:
            requests: { cpu: "1", memory: 2Gi }
            limits: { memory: 2Gi }
          # A node answers nothing while it reads its folder. This allows that an hour.
          startupProbe:
            httpGet: { path: /livez, port: http }
            periodSeconds: 2
            failureThreshold: 1800
          readinessProbe:
            httpGet: { path: /readyz/node, port: http }
            periodSeconds: 2
            timeoutSeconds: 4
            failureThreshold: 2
          livenessProbe:
            httpGet: { path: /livez, port: http }
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: data, mountPath: /var/lib/weft }
            - { name: secrets, mountPath: /etc/weft, readOnly: true }
      volumes:
        - name: secrets
          secret: { secretName: weft }
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 10Gi }
