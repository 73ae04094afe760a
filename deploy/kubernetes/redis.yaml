# One durable Redis. Leave this file out to use a Redis or Redis Cluster that you already run.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: remlife-redis
spec:
  serviceName: remlife-redis
  replicas: 1
  selector:
    matchLabels: {app.kubernetes.io/name: remlife, app.kubernetes.io/component: redis}
  template:
    metadata:
      labels: {app.kubernetes.io/name: remlife, app.kubernetes.io/component: redis}
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 999
        fsGroup: 999
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: redis
          image: redis:7.4-alpine
          args: [redis-server, --appendonly, "yes", --appendfsync, always,
                 --maxmemory, 2gb, --maxmemory-policy, noeviction,
                 --requirepass, $(REDISCLI_AUTH)]
          env:
            - name: REDISCLI_AUTH
              valueFrom:
                secretKeyRef: {name: remlife, key: redis-password}
          ports:
            - {name: redis, containerPort: 6379}
          livenessProbe:
            tcpSocket: {port: redis}
          readinessProbe:
            exec:
              command: [sh, -c, "redis-cli ping | grep -q PONG"]
          resources:
            requests: {cpu: 500m, memory: 4Gi}
            # Twice maxmemory: rewriting the append-only file forks the server.
            limits: {cpu: "2", memory: 4Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: remlife-redis
spec:
  clusterIP: None
  selector: {app.kubernetes.io/name: remlife, app.kubernetes.io/component: redis}
  ports:
    - {name: redis, port: 6379, targetPort: redis}
