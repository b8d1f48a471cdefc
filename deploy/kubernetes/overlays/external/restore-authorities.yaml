# What authorities.yaml gives to each Deployment, for the restore Job.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: restore
spec:
  jobTemplate:
    spec:
      template:
        spec:
          containers:
            - name: waggle
              env:
                - { name: WAGGLE_NATS_CA, value: /etc/waggle/ca/nats.pem }
              volumeMounts:
                - { name: ca, mountPath: /etc/waggle/ca, readOnly: true }
          volumes:
            - name: ca
              configMap: { name: waggle-ca }
