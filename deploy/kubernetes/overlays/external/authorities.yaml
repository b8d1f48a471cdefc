# The ConfigMap waggle-ca holds the authorities that signed the servers' certificates.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: any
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
