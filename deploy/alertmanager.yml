# An Alertmanager configuration for alerts.yml, with which each incident pages once.
# Put your own pager and chat in the two receivers.
route:
  receiver: warnings
  group_by: [network, alertname]
  group_wait: 30s
  group_interval: 5m
  repeat_interval: 12h
  routes:
    - matchers: ['severity="critical"']
      receiver: pages
      # Each link pages by itself, so that an open page hides no later failure.
      group_by: [network, alertname, link]
      # A dead switch's links can fail a few seconds before it is suspect. Keep this above
      # Prometheus's scrape_interval and evaluation_interval together.
      group_wait: 15s
      group_interval: 30s

receivers:
  - name: pages
    webhook_configs:
      - url: http://127.0.0.1:5001/pages
  - name: warnings
    webhook_configs:
      - url: http://127.0.0.1:5001/warnings

inhibit_rules:
  # A suspect switch stands for its links, whichever end of them it is, and for its connection.
  - source_matchers: ['alertname="RingdiagSwitchSuspect"']
    target_matchers: ['alertname=~"RingdiagLink(Failed|Flapping|Lossy)"']
    equal: [network, src_dpid]
  - source_matchers: ['alertname="RingdiagSwitchSuspect"']
    target_matchers: ['alertname=~"RingdiagLink(Failed|Flapping|Lossy)"']
    equal: [network, dst_dpid]
  - source_matchers: ['alertname="RingdiagSwitchSuspect"']
    target_matchers: ['alertname="RingdiagSwitchDisconnected"']
    equal: [network, dpid]

  # A failed link's page says more than its warnings do.
  - source_matchers: ['alertname="RingdiagLinkFailed"']
    target_matchers: ['alertname=~"RingdiagLink(Flapping|Lossy)"']
    equal: [network, link]

  # A failure hides the links behind it.
  - source_matchers: ['alertname=~"Ringdiag(SwitchSuspect|LinkFailed)"']
    target_matchers: ['alertname="RingdiagLinksUnobserved"']
    equal: [network]

  # A controller that is down sends no probes.
  - source_matchers: ['alertname="RingdiagDown"']
    target_matchers: ['alertname="RingdiagNotProbing"']
    equal: [network, instance]
