# The broker's configuration, for deploy/kubernetes. A change to any file restarts NATS node by node.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
configMapGenerator:
  - name: nats-config
    files: [nats.conf, accounts.conf, start.sh]
