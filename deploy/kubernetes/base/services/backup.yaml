# Somewhere to run `waggle backup`, with the services' image and broker settings. It has no pod
# until it is scaled up.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: backup
spec:
  replicas: 0
  selector:
    matchLabels: { app.kubernetes.io/component: backup }
  template:
    metadata:
      labels: { app.kubernetes.io/name: waggle-backup, app.kubernetes.io/component: backup }
    spec:
      # As process 1, sleep ignores SIGTERM.
      terminationGracePeriodSeconds: 1
      containers:
        - name: waggle
          command: [sleep, infinity]
          env:
            - { name: WAGGLE_NATS_USER, value: backup }
            - name: WAGGLE_NATS_PASSWORD
              valueFrom: { secretKeyRef: { name: waggle-secrets, key: BACKUP_PASSWORD } }
