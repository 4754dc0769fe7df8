# A Job cannot be changed, so a finished one is removed and the next `kubectl apply` runs it anew.
apiVersion: batch/v1
kind: Job
metadata: { name: firedamp-migrate }
spec:
  ttlSecondsAfterFinished: 300
  template:
    spec:
      restartPolicy: OnFailure
      automountServiceAccountToken: false
      # A Service named firedamp would otherwise set FIREDAMP_PORT to its own address.
      enableServiceLinks: false
      securityContext: { runAsNonRoot: true, seccompProfile: { type: RuntimeDefault } }
      volumes:
        - { name: ca, configMap: { name: firedamp-ca } }
        - { name: tmp, emptyDir: {} }
      containers:
        - name: migrate
          image: firedamp
          args: [migrate]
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
