# A Dask cluster and a nightly build. Push the image of infra/Dockerfile and name it below, then:
#   kubectl create secret generic husid-s3 --from-env-file=s3.env    # the AWS_* variables
#   kubectl create configmap husid-study --from-file=husid.toml      # sources and out on s3://
#   kubectl apply --filename infra/kubernetes.yaml
apiVersion: apps/v1
kind: Deployment
metadata: {name: husid-scheduler}
spec:
  selector:
    matchLabels: {app: husid, role: scheduler}
  template:
    metadata:
      labels: {app: husid, role: scheduler}
    spec:
      containers:
        - name: scheduler
          image: husid
          args: [dask, scheduler, --no-dashboard]
---
apiVersion: v1
kind: Service
metadata: {name: husid-scheduler}
spec:
  selector: {app: husid, role: scheduler}
  ports: [{port: 8786}]
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: husid-worker}
spec:
  replicas: 8
  selector:
    matchLabels: {app: husid, role: worker}
  template:
    metadata:
      labels: {app: husid, role: worker}
    spec:
      containers:
        - name: worker
          image: husid
          args: [dask, worker, "tcp://husid-scheduler:8786", --nthreads, "1", --no-dashboard]
          envFrom: [{secretRef: {name: husid-s3}}]
          resources:
            requests: {cpu: "1", memory: 2Gi}
---
apiVersion: batch/v1
kind: CronJob
metadata: {name: husid-build}
spec:
  schedule: "0 3 * * *"
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      template:
        metadata:
          labels: {app: husid, role: build}
        spec:
          restartPolicy: Never
          volumes: [{name: study, configMap: {name: husid-study}}]
          containers:
            - name: build
              image: husid
              args: [husid, run, /study/husid.toml, --scheduler, "tcp://husid-scheduler:8786"]
              envFrom: [{secretRef: {name: husid-s3}}]
              volumeMounts: [{name: study, mountPath: /study}]
              resources:
                requests: {cpu: "1", memory: 4Gi}
---
# Dask runs whatever reaches its ports, so only Husid's own pods may.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: husid}
spec:
  podSelector:
    matchLabels: {app: husid}
  ingress:
    - from: [{podSelector: {matchLabels: {app: husid}}}]
