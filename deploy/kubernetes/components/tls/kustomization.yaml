# The gateway serves gRPC and HTTP over TLS, from the kubernetes.io/tls Secret waggle-tls.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  - target: { kind: Deployment, name: gateway }
    patch: |-
      apiVersion: apps/v1
      kind: Deployment
      metadata:
        name: gateway
      spec:
        template:
          spec:
            containers:
              - name: waggle
                env:
                  - { name: WAGGLE_TLS_CERT, value: /etc/waggle/tls/tls.crt }
                  - { name: WAGGLE_TLS_KEY, value: /etc/waggle/tls/tls.key }
                volumeMounts:
                  - { name: tls, mountPath: /etc/waggle/tls, readOnly: true }
            volumes:
              - name: tls
                secret: { secretName: waggle-tls, defaultMode: 288 } # 0440
