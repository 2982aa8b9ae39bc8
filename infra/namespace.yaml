apiVersion: v1
kind: Namespace
metadata:
  name: fo-pipeline
  labels:
    pod-security.kubernetes.io/enforce: restricted
