apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: waggle
resources:
  - ../../base
components:
  - ../../components/tls
