"""Controllers that act as one, through etcd. docs/etcd.md describes the keys and the steps."""
