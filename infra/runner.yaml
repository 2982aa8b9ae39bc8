# Runs the flows on their schedules. It is the only writer of the results.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: runner
spec:
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {app.kubernetes.io/name: runner}
  template:
    metadata:
      labels: {app.kubernetes.io/name: runner}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: runner
          image: fo-pipeline
          args:
            - fo-pipeline
            - serve
            - --archive=$(ARCHIVE_URL)
            - --results=$(RESULTS_URL)
            - --inbox=$(INBOX_URL)
            - --scheduler=tcp://dask-scheduler:8786
            - --settings=/config/settings.toml
            - --cron=$(AUDIT_CRON)
            - --timezone=$(AUDIT_TIMEZONE)
            - --serve-reports=0.0.0.0:4280
          envFrom:
            - configMapRef: {name: environment}
            - secretRef: {name: s3}
          env:
            - {name: PREFECT_API_URL, value: "http://prefect:4200/api"}
            - name: PREFECT_API_AUTH_STRING
              valueFrom:
                secretKeyRef: {name: prefect, key: auth}
            - name: FO_PIPELINE_REPORTS_AUTH
              valueFrom:
                secretKeyRef: {name: prefect, key: auth}
            - name: FO_PIPELINE_WEBHOOK_URL
              valueFrom:
                secretKeyRef: {name: webhook, key: url, optional: true}
            - name: FO_PIPELINE_HEARTBEAT_URL
              valueFrom:
                secretKeyRef: {name: heartbeat, key: url, optional: true}
          ports:
            - {name: reports, containerPort: 4280}
          resources:
            requests: {cpu: 500m, memory: 1Gi}
            limits: {cpu: "2", memory: 4Gi}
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
          emptyDir: {sizeLimit: 4Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: reports
spec:
  type: ClusterIP
  selector: {app.kubernetes.io/name: runner}
  ports:
    - {name: http, port: 4280, targetPort: reports}
