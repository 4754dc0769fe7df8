# The API keeps no state, so it scales with load.
apiVersion: apps/v1
kind: Deployment
metadata: { name: firedamp-api }
spec:
  selector:
    matchLabels: { app.kubernetes.io/name: firedamp, app.kubernetes.io/component: api }
  template:
    metadata:
      labels: { app.kubernetes.io/name: firedamp, app.kubernetes.io/component: api }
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
        - name: api
          image: firedamp
          args: [api]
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
          # A new pod must reach both servers. After that it stays in service: an outage of Kafka would take every pod
          # out at once, though they can still serve statements and tell senders when to try again.
          startupProbe: { httpGet: { path: /readyz, port: http }, periodSeconds: 5, timeoutSeconds: 8, failureThreshold: 120 }
          livenessProbe: { httpGet: { path: /healthz, port: http }, timeoutSeconds: 10, failureThreshold: 6 }
          readinessProbe: { httpGet: { path: /healthz, port: http }, timeoutSeconds: 8 }
          # Keep serving until the Service has stopped sending requests here.
          lifecycle: { preStop: { exec: { command: [sleep, "5"] } } }
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata: { name: firedamp-api }
spec:
  scaleTargetRef: { apiVersion: apps/v1, kind: Deployment, name: firedamp-api }
  minReplicas: 2
  maxReplicas: 6
  metrics:
    - { type: Resource, resource: { name: cpu, target: { type: Utilization, averageUtilization: 80 } } }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: { name: firedamp-api }
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: firedamp, app.kubernetes.io/component: api }
---
apiVersion: v1
kind: Service
metadata: { name: firedamp }
spec:
  selector: { app.kubernetes.io/name: firedamp, app.kubernetes.io/component: api }
  ports: [{ name: http, port: 80, targetPort: http }]
