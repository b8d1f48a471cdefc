# For every pod that runs the waggle image.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: any
spec:
  template:
    spec:
      securityContext: { runAsUser: 1000, runAsGroup: 1000, fsGroup: 1000 }
      containers:
        - name: waggle
          image: waggle
          imagePullPolicy: IfNotPresent
          envFrom:
            - configMapRef: { name: waggle-config }
          resources:
            requests: { cpu: 500m, memory: 512Mi }
            # No CPU limit: a throttled owner misses heartbeats and loses its partitions.
            limits: { memory: 768Mi }
