apiVersion: apps/v1
kind: Deployment
metadata:
  name: remlife-api
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: remlife, app.kubernetes.io/component: api}
  template:
    metadata:
      labels: {app.kubernetes.io/name: remlife, app.kubernetes.io/component: api}
    spec:
      automountServiceAccountToken: false
      # A Service named remlife would otherwise set REMLIFE_PORT to "tcp://...".
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: api
          image: remlife:0.1.0
          args: [api]
          env:
            - name: REMLIFE_REDIS
              valueFrom:
                secretKeyRef: {name: remlife, key: redis-url}
            - {name: REMLIFE_READ_TOKENS_FILE, value: /secrets/read-tokens}
            - {name: REMLIFE_WRITE_TOKENS_FILE, value: /secrets/write-tokens}
            - {name: REMLIFE_ADMIN_TOKENS_FILE, value: /secrets/admin-tokens}
          ports:
            - {name: http, containerPort: 8000}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 30
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          # Without a worker the API must stay reachable: it keeps readings and reports the lack.
          readinessProbe:
            httpGet: {path: "/readyz?worker=false", port: http}
            timeoutSeconds: 5
          resources:
            requests: {cpu: 500m, memory: 512Mi}
            limits: {cpu: "2", memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: secrets, mountPath: /secrets, readOnly: true}
            - {name: cache, mountPath: /cache}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: secrets, secret: {secretName: remlife}}
        - {name: cache, emptyDir: {}}
        - {name: tmp, emptyDir: {}}
---
apiVersion: v1
kind: Service
metadata:
  name: remlife
spec:
  selector: {app.kubernetes.io/name: remlife, app.kubernetes.io/component: api}
  ports:
    - {name: http, port: 8000, targetPort: http}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: remlife-api
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: remlife, app.kubernetes.io/component: api}
