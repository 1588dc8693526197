# The environment of every node. Set the bucket and its region; for another S3 server, add AWS_ENDPOINT.
apiVersion: v1
kind: ConfigMap
metadata:
  name: durtop
  labels: {app.kubernetes.io/name: durtop}
data:
  DURTOP_STORE: s3://your-bucket/durtop
  AWS_REGION: us-east-1
  DURTOP_DRAIN: 25s
  DURTOP_LOG: info
