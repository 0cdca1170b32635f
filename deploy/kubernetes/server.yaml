# One server owns one store, so this has one replica. To go beyond it, shard by design.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: server
spec:
  replicas: 1
  serviceName: server
  selector:
    matchLabels: {app: faultline, component: server}
  template:
    metadata:
      labels: {app: faultline, component: server}
    spec:
      # Service links would set variables such as FAULTLINE_PORT, which are not settings.
      enableServiceLinks: false
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 40
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: server
          image: faultline
          args: [serve]
          envFrom:
            - configMapRef: {name: faultline}
          env:
            - {name: FAULTLINE_TOKENS_FILE, value: /etc/faultline/tokens/tokens.toml}
            - {name: FAULTLINE_TLS_CERT, value: /etc/faultline/tls/tls.crt}
            - {name: FAULTLINE_TLS_KEY, value: /etc/faultline/tls/tls.key}
          ports:
            - {name: https, containerPort: 7070}
            - {name: probes, containerPort: 7071}
          # After a crash of the node, the index is built again before the server listens.
          startupProbe:
            httpGet: {path: /healthz, port: probes}
            periodSeconds: 5
            failureThreshold: 720
          livenessProbe:
            httpGet: {path: /healthz, port: probes}
          readinessProbe:
            httpGet: {path: /readyz, port: probes}
          resources:
            requests: {cpu: "2", memory: 6Gi}
            limits: {memory: 8Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /var/lib/faultline}
            - {name: tokens, mountPath: /etc/faultline/tokens, readOnly: true}
            - {name: tls, mountPath: /etc/faultline/tls, readOnly: true}
      volumes:
        - name: tokens
          secret: {secretName: faultline-tokens}
        - name: tls
          secret: {secretName: faultline-tls}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 100Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: server
spec:
  selector: {app: faultline, component: server}
  # A server whose disk is full is not ready, but must stay reachable for reading and deleting.
  publishNotReadyAddresses: true
  ports:
    - {name: https, port: 7070, targetPort: https}
