# Workers claim sites from the database, so any number can run.
apiVersion: apps/v1
kind: Deployment
metadata: { name: firedamp-worker }
spec:
  selector:
    matchLabels: { app.kubernetes.io/name: firedamp, app.kubernetes.io/component: worker }
  template:
    metadata:
      labels: { app.kubernetes.io/name: firedamp, app.kubernetes.io/component: worker }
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
        - name: worker
          image: firedamp
          args: [worker]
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
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata: { name: firedamp-worker }
spec:
  scaleTargetRef: { apiVersion: apps/v1, kind: Deployment, name: firedamp-worker }
  minReplicas: 2
  maxReplicas: 6
  metrics:
    - { type: Resource, resource: { name: cpu, target: { type: Utilization, averageUtilization: 80 } } }
