# Cases for `promtool test rules`. Each series has one value an `interval`.
rule_files: [../../deploy/alerts.yml]
evaluation_interval: 5s
tests:
  - name: two controllers raise one alert, at once, and it ends with the failure
    interval: 1m
    input_series:
      - series: ringdiag_link_state{instance="a", link="1:1-2:1", src="Oslo", dst="Rome", state="failed", maintenance="false"}
        values: 1 stale
      - series: ringdiag_link_state{instance="b", link="1:1-2:1", src="Oslo", dst="Rome", state="failed", maintenance="false"}
        values: 1 stale
    alert_rule_test:
      - alertname: RingdiagLinkFailed
        eval_time: 0m
        exp_alerts:
          - exp_labels: {severity: critical, link: "1:1-2:1", src_dpid: "1", dst_dpid: "2", src: Oslo, dst: Rome, state: failed, maintenance: "false"}
            exp_annotations: {summary: "The link 1:1-2:1 between Oslo and Rome has failed."}
      - {alertname: RingdiagLinkFailed, eval_time: 1m, exp_alerts: []}

  - name: an alert names the ports, which only some controllers know
    interval: 1m
    input_series:
      - {series: 'ringdiag_link_state{link="1:1-2:1", network="n", src="1", dst="2", state="failed", maintenance="false"}', values: 1}
      - {series: 'ringdiag_link_info{link="1:1-2:1", network="n", instance="a", src_port="s1-eth1"}', values: 1}
      - {series: 'ringdiag_link_info{link="1:1-2:1", network="n", instance="b", src_port="s1-eth1", dst_port="s2-eth1"}', values: 1}
      - {series: 'ringdiag_link_info{link="1:1-2:1", network="a", src_port="x", dst_port="y"}', values: 1}
    alert_rule_test:
      - alertname: RingdiagLinkFailed
        eval_time: 0m
        exp_alerts:
          - exp_labels: {severity: critical, link: "1:1-2:1", src_dpid: "1", dst_dpid: "2", network: "n", src: "1", dst: "2", state: failed, maintenance: "false"}
            exp_annotations: {summary: "The link 1:1-2:1 between 1 and 2 has failed. Its ports are s1-eth1 and s2-eth1."}

  - name: a dead switch's alert names its links, outlasts theirs, and both outlast a restart
    interval: 5s
    input_series:
      - {series: 'ringdiag_link_state{link="1:1-12:1", src="1", dst="Rome", state="failed", maintenance="false"}', values: 1x22 stale _ 1x10 stale}
      - {series: 'ringdiag_switch_suspect{dpid="12", switch="Rome", maintenance="false"}', values: 1x22 stale _x3 1x7 stale}
    alert_rule_test:
      - alertname: RingdiagSwitchSuspect
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: critical, dpid: "12", src_dpid: "12", dst_dpid: "12", switch: Rome, maintenance: "false"}
            exp_annotations: {summary: "No probe passes through switch Rome. Its link 1:1-12:1 between 1 and Rome has failed."}
    promql_expr_test:
      - {expr: "count(ALERTS{severity='critical', dst_dpid='12'})", eval_time: 2m, exp_samples: [{labels: "{}", value: 2}]}
      - expr: count by (alertname) (ALERTS{dst_dpid="12"})
        eval_time: 3m35s
        exp_samples: [{labels: '{alertname="RingdiagSwitchSuspect"}', value: 1}]

  - name: a healthy network raises nothing, whatever happens under maintenance
    interval: 1m
    input_series:
      - {series: 'up{job="ringdiag", instance="a"}', values: 1x20}
      - {series: 'ringdiag_ready{instance="a"}', values: 1x20}
      - {series: 'ringdiag_domain_switches{instance="a"}', values: 7x20}
      - {series: 'ringdiag_monitor_interval_seconds{instance="a"}', values: 0.1x20}
      - {series: 'ringdiag_probes_sent_total{instance="a"}', values: 0+1200x20}
      - {series: 'ringdiag_repairs_total{instance="a"}', values: 0 1x19}
      - {series: 'ringdiag_errors{instance="a"}', values: 0x20}
      - {series: 'ringdiag_miswired_links{instance="a"}', values: 0x20}
      - {series: 'ringdiag_plan_info{instance="a", plan_id="x", walk="shortest"}', values: 1x20}
      - {series: 'ringdiag_plan_info{instance="b", plan_id="x", walk="fewest-rules"}', values: 1x20}
      - {series: 'ringdiag_plan_info{instance="c", plan_id="y", network="other"}', values: 1x20}
      - {series: 'ringdiag_link_state{link="0", state="healthy", maintenance="false"}', values: 1x20}
      - {series: 'ringdiag_link_flapping{link="0", maintenance="false"}', values: 0x20}
      - {series: 'ringdiag_links{state="unknown", maintenance="false"}', values: 0x20}
      - {series: 'ringdiag_link_state{link="1", state="failed", maintenance="true"}', values: 1x20}
      - {series: 'ringdiag_link_state{link="2", state="lossy", maintenance="true"}', values: 1x20}
      - {series: 'ringdiag_link_flapping{link="1", maintenance="true"}', values: 1x20}
      - {series: 'ringdiag_links{state="unknown", maintenance="true"}', values: 1x20}
      - {series: 'ringdiag_switch_suspect{dpid="1", maintenance="true"}', values: 1x20}
      - {series: 'ringdiag_switch_suspect_recently{dpid="1", maintenance="true"}', values: 1x20}
      - {series: 'ringdiag_switch_disconnected{dpid="1", maintenance="true"}', values: 1x20}
      - {series: 'ringdiag_link_failed_recently{link="1", maintenance="true"}', values: 1x20}
    promql_expr_test:
      - {expr: "count_over_time(ALERTS[20m])", eval_time: 20m, exp_samples: []}

  - name: the alert for a lossy link gives its symptom
    interval: 1m
    input_series:
      - {series: 'ringdiag_link_state{link="1:1-2:1", src="A", dst="B", state="lossy", maintenance="false"}', values: 1x5}
      - {series: 'ringdiag_link_symptom{link="1:1-2:1", kind="size", symptom="carries packets up to 1,400 bytes, not 1,500"}', values: 1x5}
    alert_rule_test:
      - eval_time: 5m
        alertname: RingdiagLinkLossy
        exp_alerts:
          - exp_labels: {link: "1:1-2:1", src_dpid: "1", dst_dpid: "2", src: A, dst: B, state: lossy, maintenance: "false", severity: warning}
            exp_annotations: {summary: "The link 1:1-2:1 between A and B carries packets up to 1,400 bytes, not 1,500."}

  - name: each trouble raises its alert
    interval: 1m
    input_series:
      - {series: 'up{job="ringdiag", instance="c"}', values: 0x20}
      - {series: 'ringdiag_ready{instance="a"}', values: 1x20}
      - {series: 'ringdiag_ready{instance="b"}', values: 0x20}
      - {series: 'ringdiag_domain_switches{instance="a"}', values: 7x20}
      - {series: 'ringdiag_monitor_interval_seconds{instance="a"}', values: 0.1x20}
      - {series: 'ringdiag_probes_sent_total{instance="a"}', values: 500x20}
      - {series: 'ringdiag_repairs_total{instance="a"}', values: 0+1x20}
      - {series: 'ringdiag_errors{instance="a"}', values: 1x20}
      - {series: 'ringdiag_miswired_links{instance="a"}', values: 1x20}
      - {series: 'ringdiag_plan_info{instance="a", plan_id="x"}', values: 1x20}
      - {series: 'ringdiag_plan_info{instance="b", plan_id="y"}', values: 1x20}
      - {series: 'ringdiag_link_state{link="1", state="failed", maintenance="false"}', values: 1x20}
      - {series: 'ringdiag_link_state{link="2", state="lossy", maintenance="false"}', values: 1x20}
      - {series: 'ringdiag_link_flapping{link="1", maintenance="false"}', values: 1x20}
      - {series: 'ringdiag_events_total{type="link_slow"}', values: 0x15 1x5}
      - {series: 'ringdiag_links{state="unknown", maintenance="false"}', values: 1x20}
      - {series: 'ringdiag_switch_suspect{dpid="1", maintenance="false"}', values: 1x20}
      - {series: 'ringdiag_switch_disconnected{dpid="2", maintenance="false"}', values: 1x20}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="RingdiagLinkFailed"}', value: 1}
          - {labels: '{alertname="RingdiagSwitchSuspect"}', value: 1}
          - {labels: '{alertname="RingdiagSwitchDisconnected"}', value: 1}
          - {labels: '{alertname="RingdiagLinkLossy"}', value: 1}
          - {labels: '{alertname="RingdiagLinkSlow"}', value: 1}
          - {labels: '{alertname="RingdiagLinkFlapping"}', value: 1}
          - {labels: '{alertname="RingdiagLinksUnobserved"}', value: 1}
          - {labels: '{alertname="RingdiagMiswiring"}', value: 1}
          - {labels: '{alertname="RingdiagPlansDiffer"}', value: 1}
          - {labels: '{alertname="RingdiagDown"}', value: 1}
          - {labels: '{alertname="RingdiagNotReady"}', value: 1}
          - {labels: '{alertname="RingdiagNotProbing"}', value: 1}
          - {labels: '{alertname="RingdiagErrors"}', value: 1}
          - {labels: '{alertname="RingdiagRulesKeepVanishing"}', value: 1}

  - name: a job under another name is noticed, and a monitor that is off is no fault
    interval: 1m
    input_series:
      - {series: 'ringdiag_ready{instance="a"}', values: 1x20}
      - {series: 'ringdiag_domain_switches{instance="a"}', values: 7x20}
      - {series: 'ringdiag_monitor_interval_seconds{instance="a"}', values: 0x20}
      - {series: 'ringdiag_probes_sent_total{instance="a"}', values: 500x20}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS)
        eval_time: 20m
        exp_samples: [{labels: '{alertname="RingdiagDown"}', value: 1}]
