apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: nats
spec:
  serviceName: nats
  replicas: 3
  # No node is healthy without a quorum, so none can wait for the one before it.
  podManagementPolicy: Parallel
  selector:
    matchLabels: { app.kubernetes.io/component: nats }
  template:
    metadata:
      labels: { app.kubernetes.io/name: nats, app.kubernetes.io/component: nats }
    spec:
      # Longer than lame_duck_duration in nats.conf.
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        fsGroupChangePolicy: OnRootMismatch
      topologySpreadConstraints:
        # One to a node, given three nodes. A smaller cluster still runs them all.
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: DoNotSchedule
          nodeTaintsPolicy: Honor
          labelSelector:
            matchLabels: { app.kubernetes.io/component: nats }
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/component: nats }
      containers:
        - name: nats
          image: nats:2.14-alpine
          command: [sh, /etc/nats/start.sh, /etc/nats/nats.conf]
          env:
            - name: SERVER_NAME
              valueFrom: { fieldRef: { fieldPath: metadata.name } }
            - name: GATEWAY_PASSWORD
              valueFrom: { secretKeyRef: { name: waggle-secrets, key: GATEWAY_PASSWORD } }
            - name: DISPATCH_PASSWORD
              valueFrom: { secretKeyRef: { name: waggle-secrets, key: DISPATCH_PASSWORD } }
            - name: DELIVERY_PASSWORD
              valueFrom: { secretKeyRef: { name: waggle-secrets, key: DELIVERY_PASSWORD } }
            - name: INGEST_PASSWORD
              valueFrom: { secretKeyRef: { name: waggle-secrets, key: INGEST_PASSWORD } }
            - name: DOORKEEPER_PASSWORD
              valueFrom: { secretKeyRef: { name: waggle-secrets, key: DOORKEEPER_PASSWORD } }
            - name: ISSUER_KEY
              valueFrom: { secretKeyRef: { name: waggle-secrets, key: ISSUER_KEY } }
            - name: COORDINATOR_PASSWORD
              valueFrom: { secretKeyRef: { name: waggle-secrets, key: COORDINATOR_PASSWORD } }
            - name: BACKUP_PASSWORD
              valueFrom: { secretKeyRef: { name: waggle-secrets, key: BACKUP_PASSWORD } }
            - name: ROUTE_PASSWORD
              valueFrom: { secretKeyRef: { name: waggle-secrets, key: ROUTE_PASSWORD } }
            # Must come after ROUTE_PASSWORD, or the reference is left as it is.
            - name: ROUTES
              value: >-
                ["nats://route:$(ROUTE_PASSWORD)@nats-0.nats:6222",
                "nats://route:$(ROUTE_PASSWORD)@nats-1.nats:6222",
                "nats://route:$(ROUTE_PASSWORD)@nats-2.nats:6222"]
            # A little under the volume, and three times that.
            - { name: NODE_STORE, value: 18GB }
            - { name: CLUSTER_STORE, value: 54GB }
            # Go does not see the container's limit.
            - { name: GOMEMLIMIT, value: 1600MiB }
          ports:
            - { name: client, containerPort: 4222 }
            - { name: cluster, containerPort: 6222 }
            - { name: monitor, containerPort: 8222 }
          resources:
            requests: { cpu: 500m, memory: 1Gi }
            limits: { memory: 2Gi }
          # Only the start waits for every stream to catch up, which paces a rolling update.
          # Later, a lagging stream or a lost quorum is no reason to restart a node.
          startupProbe:
            httpGet: { path: /healthz, port: monitor }
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 90
          livenessProbe:
            httpGet: { path: "/healthz?js-enabled-only=true", port: monitor }
            periodSeconds: 30
            timeoutSeconds: 5
          # Fails on a node that is cut off from the cluster's leader, whatever its streams' state.
          readinessProbe:
            httpGet: { path: "/healthz?js-meta-only=true", port: monitor }
            periodSeconds: 5
            timeoutSeconds: 5
          lifecycle:
            # Lame-duck mode: it hands over its leaderships, sheds its clients and then exits.
            preStop:
              exec: { command: [nats-server, --signal, ldm=1] }
          volumeMounts:
            - { name: config, mountPath: /etc/nats, readOnly: true }
            - { name: data, mountPath: /data }
      volumes:
        - name: config
          configMap: { name: nats-config }
  volumeClaimTemplates:
    - apiVersion: v1
      kind: PersistentVolumeClaim
      metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 20Gi }
---
apiVersion: v1
kind: Service
metadata:
  name: nats
spec:
  clusterIP: None
  # The nodes must find one another before any of them can be ready.
  publishNotReadyAddresses: true
  selector: { app.kubernetes.io/component: nats }
  ports:
    - { name: client, port: 4222, targetPort: client }
    - { name: cluster, port: 6222, targetPort: cluster }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: nats
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/component: nats }
