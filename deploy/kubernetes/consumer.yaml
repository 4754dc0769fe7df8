# Scaled by hand, up to the number of partitions: each change pauses the group for a rebalance.
apiVersion: apps/v1
kind: Deployment
metadata: { name: firedamp-consumer }
spec:
  replicas: 2
  selector:
    matchLabels: { app.kubernetes.io/name: firedamp, app.kubernetes.io/component: consumer }
  template:
    metadata:
      labels: { app.kubernetes.io/name: firedamp, app.kubernetes.io/component: consumer }
      annotations: { prometheus.io/scrape: "true", prometheus.io/port: "8000" }
    spec:
      terminationGracePeriodSeconds: 45
      automountServiceAccountToken: false
      # A Service named firedamp would otherwise set FIREDAMP_PORT to its own address.
      enableServiceLinks: false
      securityContext: { runAsNonRoot: true, seccompProfile: { type: RuntimeDefault } }
      volumes:
        - { name: ca, configMap: { name: firedamp-ca } }
        - { name: tmp, emptyDir: {} }
      containers:
        - name: consumer
          image: firedamp
          args: [consumer]
          envFrom:
            - configMapRef: { name: firedamp }
            - secretRef: { name: firedamp }
          volumeMounts:
            - { name: ca, mountPath: /etc/firedamp, readOnly: true }
            - { name: tmp, mountPath: /tmp }
          securityContext: { allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: { drop: [ALL] } }
          resources:
            requests: { cpu: 500m, memory: 384Mi }
            limits: { memory: 1Gi }
          ports: [{ name: http, containerPort: 8000 }]
          startupProbe: { httpGet: { path: /healthz, port: http }, periodSeconds: 2, failureThreshold: 60 }
          livenessProbe: { httpGet: { path: /healthz, port: http }, timeoutSeconds: 10, failureThreshold: 6 }
          readinessProbe: { httpGet: { path: /readyz, port: http }, timeoutSeconds: 8 }
