# NATS holds only copies, which the server publishes again if they are lost, so it needs no lasting volume.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: nats
spec:
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {app: faultline, component: nats}
  template:
    metadata:
      labels: {app: faultline, component: nats}
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: nats
          image: nats:2.10-alpine
          args: [--jetstream, --store_dir, /data, --http_port, "8222"]
          ports:
            - {name: client, containerPort: 4222}
          readinessProbe:
            httpGet: {path: /healthz, port: 8222}
          resources:
            requests: {cpu: 500m, memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
      volumes:
        - name: data
          emptyDir: {}
---
apiVersion: v1
kind: Service
metadata:
  name: nats
spec:
  selector: {app: faultline, component: nats}
  ports:
    - {name: client, port: 4222, targetPort: client}
---
# NATS holds netlists and has no password here. On a cluster that does not enforce this policy, give it credentials.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: nats
spec:
  podSelector:
    matchLabels: {app: faultline, component: nats}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app: faultline}
      ports:
        - port: 4222
