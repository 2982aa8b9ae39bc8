apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: dask
spec:
  scheduler:
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: scheduler
          image: fo-pipeline
          args: [dask, scheduler, --host=0.0.0.0, --port=8786, --no-dashboard, "--dashboard-address=0.0.0.0:8787"]
          env:
            # The operator scales the workers through this API, which works whatever its own version of Dask.
            # The list replaces Dask's own, so it names /health and /metrics too.
            - name: DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES
              value: >-
                ['distributed.http.health', 'distributed.http.scheduler.api', 'distributed.http.scheduler.json',
                'distributed.http.scheduler.prometheus']
          ports:
            - {name: tcp-comm, containerPort: 8786}
            - {name: http-dashboard, containerPort: 8787}
          startupProbe:
            httpGet: {path: /health, port: http-dashboard}
            failureThreshold: 30
          livenessProbe:
            httpGet: {path: /health, port: http-dashboard}
            timeoutSeconds: 30
          resources:
            requests: {cpu: 500m, memory: 1Gi}
            limits: {cpu: "2", memory: 4Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: tmp
          emptyDir: {sizeLimit: 1Gi}
    service:
      type: ClusterIP
      selector:
        dask.org/cluster-name: dask
        dask.org/component: scheduler
      ports: # the operator looks them up by these names
        - {name: tcp-comm, port: 8786, targetPort: tcp-comm}
        - {name: http-dashboard, port: 8787, targetPort: http-dashboard}
  worker:
    replicas: 1
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: worker
          image: fo-pipeline
          args: # the operator sets both variables
            - dask
            - worker
            - $(DASK_SCHEDULER_ADDRESS)
            - --nthreads=1
            - --memory-limit=3GiB
            - --no-dashboard
            - --dashboard-address=127.0.0.1:0
            - --name=$(DASK_WORKER_NAME)
          envFrom:
            - configMapRef: {name: environment}
            - secretRef: {name: s3}
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {cpu: "2", memory: 3584Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: files, mountPath: /config, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: files
          configMap: {name: files}
        - name: tmp
          emptyDir: {sizeLimit: 20Gi} # ingest spools whole files
---
apiVersion: kubernetes.dask.org/v1
kind: DaskAutoscaler
metadata:
  name: dask
spec:
  cluster: dask
  minimum: 1
  maximum: 50
