# Kafka and TimescaleDB are not part of this: name yours here and in the Secret `firedamp`. See docs/deployment.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [migrate.yaml, api.yaml, consumer.yaml, worker.yaml]

images:
  - name: firedamp
    newName: registry.example.com/firedamp
    newTag: 0.1.0

# Its name gets a digest of its content, so a change here restarts the roles.
configMapGenerator:
  - name: firedamp
    literals:
      - FIREDAMP_KAFKA_BOOTSTRAP=kafka.example.com:9093
      - FIREDAMP_KAFKA_SECURITY_PROTOCOL=SASL_SSL
      - FIREDAMP_KAFKA_SASL_USERNAME=firedamp
      - FIREDAMP_KAFKA_SSL_CA_FILE=/etc/firedamp/ca.pem
      - FIREDAMP_KAFKA_PARTITIONS=6
      - FIREDAMP_KAFKA_REPLICATION=3
      - FIREDAMP_HEALTH_PORT=8000
      # For e-mail, with FIREDAMP_SMTP_PASSWORD in the Secret:
      # - FIREDAMP_SMTP_HOST=smtp.example.com
      # - FIREDAMP_SMTP_FROM=firedamp@example.com
      # - FIREDAMP_SMTP_USERNAME=firedamp
      # - FIREDAMP_DASHBOARD_URL=https://firedamp.example.com
