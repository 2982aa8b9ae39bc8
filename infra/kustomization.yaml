# The product on Kubernetes. It needs the Dask operator, a bucket and two secrets: see docs/deployment.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: fo-pipeline
resources:
  - namespace.yaml
  - config.yaml
  - prefect.yaml
  - runner.yaml
  - dask.yaml
  - network.yaml
images:
  - name: fo-pipeline
    newName: registry.example.com/fo-pipeline # where you pushed the image
    newTag: 0.3.0
