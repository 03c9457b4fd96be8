# Prometheus alert rules for ringdiag. They expect the scrape job to be named "ringdiag".
#
# Alerts about the network drop the controller's identity, so that several controllers which see
# one failure raise one alert. Give each network's targets a label of its own to tell them apart.
groups:
  - name: ringdiag-network
    rules:
      - alert: RingdiagLinkFailed
        # No `for`: the controller has already confirmed the failure. The alert outlasts a
        # restart of the controller, and a cut too brief for a scrape or for Alertmanager's wait.
        expr: >-
          max without (instance, state) (
            ringdiag_link_state{state="failed", maintenance="false"}
            or max_over_time(ringdiag_link_state{state="failed", maintenance="false"}[30s])
            or ringdiag_link_failed_recently{maintenance="false"})
        labels:
          severity: critical
          state: failed
          # By these, alertmanager.yml matches a link with a suspect switch.
          src_dpid: &src_dpid '{{ reReplaceAll ":.*" "" $labels.link }}'
          dst_dpid: &dst_dpid '{{ reReplaceAll ".*-|:[0-9]+$" "" $labels.link }}'
        annotations:
          summary: >-
            The link {{ $labels.link }} between {{ $labels.src }} and {{ $labels.dst }} has failed.
            {{- range printf `topk(1, ringdiag_link_info{link=%q, network=%q, src_port!="", dst_port!=""})` $labels.link $labels.network | query }}
            Its ports are {{ .Labels.src_port }} and {{ .Labels.dst_port }}.{{ end }}

      - alert: RingdiagSwitchSuspect
        # It lasts longer than the alerts for the switch's links, or they would page as it ended.
        expr: >-
          max without (instance) (
            ringdiag_switch_suspect{maintenance="false"}
            or max_over_time(ringdiag_switch_suspect{maintenance="false"}[1m])
            or ringdiag_switch_suspect_recently{maintenance="false"}
            or max_over_time(ringdiag_switch_suspect_recently{maintenance="false"}[30s]))
        labels: {severity: critical, src_dpid: "{{ $labels.dpid }}", dst_dpid: "{{ $labels.dpid }}"}
        annotations:
          summary: >-
            No probe passes through switch {{ $labels.switch }}.
            {{- range printf `count by (link, src, dst) (ringdiag_link_state{state="failed", network=%q, link=~"(.*-)?%s:.*"})` $labels.network $labels.dpid | query | sortByLabel "link" }}
            Its link {{ .Labels.link }} between {{ .Labels.src }} and {{ .Labels.dst }} has failed.{{ end }}

      - alert: RingdiagSwitchDisconnected
        expr: max without (instance) (ringdiag_switch_disconnected{maintenance="false"})
        labels: {severity: warning}
        annotations:
          summary: Switch {{ $labels.switch }} has lost its connection to its controller.

      - alert: RingdiagLinkLossy
        expr: max without (instance) (ringdiag_link_state{state="lossy", maintenance="false"})
        for: 2m
        labels: {severity: warning, src_dpid: *src_dpid, dst_dpid: *dst_dpid}
        annotations:
          summary: >-
            The link {{ $labels.link }} between {{ $labels.src }} and {{ $labels.dst }}
            {{ with printf `topk(1, ringdiag_link_symptom{link=%q, network=%q})` $labels.link $labels.network | query }}
            {{- . | first | label "symptom" }}{{ else }}loses packets{{ end }}.
            {{- range printf `topk(1, ringdiag_link_info{link=%q, network=%q, src_port!="", dst_port!=""})` $labels.link $labels.network | query }}
            Its ports are {{ .Labels.src_port }} and {{ .Labels.dst_port }}.{{ end }}

      - alert: RingdiagLinkSlow
        expr: max without (instance, type) (increase(ringdiag_events_total{type="link_slow"}[10m])) > 0
        labels: {severity: warning}
        annotations:
          summary: A link's round trip has risen by 20 ms or more. `ringdiag events` names the link.

      - alert: RingdiagLinkFlapping
        expr: max without (instance) (ringdiag_link_flapping{maintenance="false"}) == 1
        labels: {severity: warning, src_dpid: *src_dpid, dst_dpid: *dst_dpid}
        annotations:
          summary: >-
            The link {{ $labels.link }} between {{ $labels.src }} and {{ $labels.dst }} is flapping.
            {{- range printf `topk(1, ringdiag_link_info{link=%q, network=%q, src_port!="", dst_port!=""})` $labels.link $labels.network | query }}
            Its ports are {{ .Labels.src_port }} and {{ .Labels.dst_port }}.{{ end }}

      - alert: RingdiagLinksUnobserved
        expr: min without (instance) (ringdiag_links{state="unknown", maintenance="false"}) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Each controller has {{ $value }} or more links that it cannot observe.

      - alert: RingdiagMiswiring
        expr: max without (instance) (ringdiag_miswired_links) > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: The cables differ from the topology; /diag/status says where.

      - alert: RingdiagPlansDiffer
        expr: count without (plan_id) (count without (instance, mode, walk) (ringdiag_plan_info)) > 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The controllers of one network have {{ $value }} different plans.

  - name: ringdiag-controller
    rules:
      - alert: RingdiagDown
        expr: up{job="ringdiag"} == 0 or absent(up{job="ringdiag"})
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Prometheus cannot scrape ringdiag.

      - alert: RingdiagNotReady
        expr: ringdiag_ready == 0 or ringdiag_domain_switches == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} lacks a plan, a switch, or a switch's confirmation of its rules."

      - alert: RingdiagNotProbing
        expr: >-
          rate(ringdiag_probes_sent_total[5m]) == 0
          and ringdiag_monitor_interval_seconds > 0 < 120
          and ringdiag_ready == 1 and ringdiag_domain_switches > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has sent no probe for 5 minutes, so its link states are old."

      - alert: RingdiagErrors
        expr: ringdiag_errors > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} lists errors in /diag/status."

      - alert: RingdiagRulesKeepVanishing
        expr: increase(ringdiag_repairs_total[30m]) > 5
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps repairing rules; another program may be deleting them."
