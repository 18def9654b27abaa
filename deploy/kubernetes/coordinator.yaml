# It has a cluster IP, so that nodes find a restarted coordinator whatever DNS has cached.
apiVersion: v1
kind: Service
metadata:
  name: weft-coordinator
spec:
  # A coordinator that is being stopped stays for the nodes that are handing their roles over.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: weft
    app.kubernetes.io/component: coordinator
  ports:
    - { name: x253, port: 1599 }
    - { name: http, port: 9100 }
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: weft-coordinator
spec:
  serviceName: weft-coordinator
  replicas: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: weft
      app.kubernetes.io/component: coordinator
  template:
    metadata:
      labels:
        app.kubernetes.io/name: weft
        app.kubernetes.io/component: coordinator
    spec:
      terminationGracePeriodSeconds: 660
      affinity:
        # If one host fails with both a node and the coordinator, nobody fails that node over.
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: kubernetes.io/hostname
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
          args: [coordinator]
          env:
            - { name: WEFT_ADVERTISE, value: weft-coordinator }
            - { name: WEFT_HOST, value: 0.0.0.0 }
            - { name: WEFT_HTTP_PORT, value: "9100" }
            - { name: WEFT_DATA_DIR, value: /var/lib/weft }
            - { name: WEFT_ADMIN_SECRET_FILE, value: /etc/weft/admin }
            - { name: WEFT_CLUSTER_SECRET_FILE, value: /etc/weft/cluster }
          ports:
            - { name: x253, containerPort: 1599 }
            - { name: http, containerPort: 9100 }
          resources:
            requests: { cpu: 250m, memory: 512Mi }
            limits: { memory: 512Mi }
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
          requests: { storage: 1Gi }
