apiVersion: apps/v1
kind: Deployment
metadata:
  name: remlife-worker
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: remlife, app.kubernetes.io/component: worker}
  template:
    metadata:
      labels: {app.kubernetes.io/name: remlife, app.kubernetes.io/component: worker}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        # No probe: a worker takes no traffic, and restarts itself if an update hangs.
        - name: worker
          image: remlife:0.1.0
          args: [worker]
          env:
            - name: REMLIFE_REDIS
              valueFrom:
                secretKeyRef: {name: remlife, key: redis-url}
            # numba counts the node's cores, not the pod's.
            - {name: NUMBA_NUM_THREADS, value: "2"}
          resources:
            requests: {cpu: "1", memory: 512Mi}
            limits: {cpu: "2", memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: cache, mountPath: /cache}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: cache, emptyDir: {}}
        - {name: tmp, emptyDir: {}}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: remlife-worker
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: remlife-worker}
  minReplicas: 2
  maxReplicas: 16
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: 70}
  behavior:
    # A new worker compiles each model again, so keep the ones that are warm.
    scaleDown: {stabilizationWindowSeconds: 600}
