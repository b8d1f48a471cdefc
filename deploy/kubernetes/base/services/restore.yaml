# The template of the Job that restores a backup. docs/kubernetes.md has the procedure.
#
#   kubectl -n waggle create job restore --from=cronjob/restore
#
# It is a suspended CronJob so that it gets an overlay's image and settings, while `apply` starts
# nothing. Patches for Deployments do not reach it, so it repeats patches/image.yaml and the
# restricted component.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: restore
spec:
  suspend: true
  schedule: "@yearly" # Required, and unused.
  jobTemplate:
    spec:
      # A second pod would not have the uploaded file.
      backoffLimit: 0
      template:
        metadata:
          # The network policies admit this name to NATS.
          labels: { app.kubernetes.io/name: waggle-backup, app.kubernetes.io/component: restore }
        spec:
          restartPolicy: Never
          automountServiceAccountToken: false
          enableServiceLinks: false
          securityContext:
            runAsNonRoot: true
            runAsUser: 1000
            runAsGroup: 1000
            fsGroup: 1000
            seccompProfile: { type: RuntimeDefault }
          containers:
            - name: waggle
              image: waggle
              imagePullPolicy: IfNotPresent
              command:
                - sh
                - -ec
                - |
                  # As process 1, the shell would ignore SIGTERM.
                  trap 'exit 143' TERM
                  mkdir -p "$TMPDIR"
                  echo 'Waiting for the backup to be uploaded.'
                  idle=0 last=0
                  until [ -e /restore/backup ]; do
                    size=$(stat -c %s /restore/upload 2>/dev/null || echo 0)
                    [ "$size" = "$last" ] || idle=0 last=$size
                    if [ "$idle" -ge "$UPLOAD_WAIT_SECONDS" ]; then
                      echo "Nothing was uploaded for $idle seconds. Delete this Job, create it again, and upload the backup." >&2
                      exit 1
                    fi
                    sleep 1
                    idle=$((idle + 1))
                  done
                  echo "Received $(stat -c %s /restore/backup) bytes."
                  exec waggle restore /restore/backup
              envFrom:
                - configMapRef: { name: waggle-config }
              env:
                - { name: WAGGLE_NATS_USER, value: backup }
                - name: WAGGLE_NATS_PASSWORD
                  valueFrom: { secretKeyRef: { name: waggle-secrets, key: BACKUP_PASSWORD } }
                # Keys in the backup are saved here, and are deleted with the pod.
                - { name: WAGGLE_HOME, value: /restore/home }
                - { name: TMPDIR, value: /restore/tmp }
                - { name: UPLOAD_WAIT_SECONDS, value: "3600" }
              resources:
                requests: { cpu: 500m, memory: 512Mi }
                limits: { memory: 768Mi }
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: { drop: [ALL] }
              volumeMounts:
                - { name: restore, mountPath: /restore }
          volumes:
            - name: restore
              emptyDir: {}
