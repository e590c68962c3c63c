# docs/deployment.md says how to make the image and the secret `murmur`.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: murmur
spec:
  replicas: 3
  serviceName: murmur-peers
  # No pod is ready until enough of them have met, so they must not start one after another.
  podManagementPolicy: Parallel
  minReadySeconds: 10
  updateStrategy: { type: RollingUpdate }
  selector:
    matchLabels: &labels { app.kubernetes.io/name: murmur }
  template:
    metadata:
      labels: *labels
    spec:
      serviceAccountName: murmur
      enableServiceLinks: false # They would be variables named MURMUR_*.
      terminationGracePeriodSeconds: 3600 # For a drain. A restart takes a few seconds.
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector: { matchLabels: *labels }
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: DoNotSchedule
          labelSelector: { matchLabels: *labels }
      containers:
        - name: murmur
          image: murmur:0.1.0
          args: [serve, --node-id, $(POD), --advertise, $(POD_IP), --expect, "3"]
          env:
            - { name: POD, valueFrom: { fieldRef: { fieldPath: metadata.name } } }
            - { name: POD_IP, valueFrom: { fieldRef: { fieldPath: status.podIP } } }
            - { name: NAMESPACE, valueFrom: { fieldRef: { fieldPath: metadata.namespace } } }
            - name: MURMUR_ZONE
              valueFrom:
                fieldRef: { fieldPath: "metadata.labels['topology.kubernetes.io/zone']" }
            - { name: MURMUR_CLUSTER_SEED_DNS, value: murmur-peers.$(NAMESPACE).svc }
            - { name: MURMUR_MAX_MEMORY, value: 50% }
            - { name: MURMUR_MAX_DISK, value: 10GB }
            - { name: MURMUR_LOG_FORMAT, value: json }
            - name: MURMUR_CLUSTER_KEY
              valueFrom: { secretKeyRef: { name: murmur, key: cluster-key } }
            - name: MURMUR_AUTH_TOKEN
              valueFrom: { secretKeyRef: { name: murmur, key: token } }
          ports:
            - { name: redis, containerPort: 8080 }
            - { name: http, containerPort: 9080 }
            - { name: peers, containerPort: 7946 }
            - { name: gossip, containerPort: 7946, protocol: UDP }
          startupProbe: # A node answers once it has replayed its log.
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            failureThreshold: 300
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /health, port: http }
            periodSeconds: 2
            timeoutSeconds: 2
          lifecycle:
            preStop:
              exec:
                command:
                  - python
                  - /opt/murmur/before_stop.py
                  - /var/run/secrets/kubernetes.io/serviceaccount
          resources:
            requests: { cpu: "1", memory: 2Gi }
            limits: { memory: 2Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: data, mountPath: /data }
  volumeClaimTemplates:
    - metadata: { name: data }
      spec:
        accessModes: [ReadWriteOnce]
        resources: { requests: { storage: 20Gi } }
---
# For clients: any pod that is ready.
apiVersion: v1
kind: Service
metadata:
  name: murmur
spec:
  selector: { app.kubernetes.io/name: murmur }
  ports:
    - { name: redis, port: 6379, targetPort: redis }
    - { name: http, port: 80, targetPort: http }
---
# For discovery: a name with the address of every pod, ready or not.
apiVersion: v1
kind: Service
metadata:
  name: murmur-peers
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: { app.kubernetes.io/name: murmur }
  ports:
    - { name: peers, port: 7946 }
    - { name: gossip, port: 7946, protocol: UDP }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: murmur
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: murmur }
---
# A pod that is stopping reads the set's size, to tell a scale-down from a restart.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: murmur
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: murmur
rules:
  - { apiGroups: [apps], resources: [statefulsets/scale], resourceNames: [murmur], verbs: [get] }
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: murmur
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: Role, name: murmur }
subjects:
  - { kind: ServiceAccount, name: murmur }
