openapi: 3.1.0
info:
  title: ringdiag
  version: "1"
  description: >-
    Locates failed links in an OpenFlow 1.3 network. Later releases may add members to any answer.
    A dpid is a 64-bit integer, which JavaScript's JSON.parse would round.
security: [{}, {token: []}]
paths:
  /diag/status:
    get:
      summary: The controller, its switches and its plan
      responses:
        "200": {description: The status, content: {application/json: {schema: {$ref: "#/components/schemas/Status"}}}}
        default: &error {$ref: "#/components/responses/Error"}
  /diag/verify:
    post:
      summary: Send a probe round each ring; if one is lost, prove that some link has failed
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                both_ways: &both_ways {type: boolean, default: true, description: False sends one probe and so misses some one-way cuts.}
                steps: &steps {type: boolean, default: false, description: Include each round's probes.}
      responses: &verdict
        "200": {description: The verdict, content: {application/json: {schema: {$ref: "#/components/schemas/Verdict"}}}}
        default: *error
  /diag/localize:
    post:
      summary: Name the failed links
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                strategy: {enum: [binary, parallel, exhaustive], default: parallel}
                m: {type: integer, minimum: 1, maximum: 65535, description: Probes a round; chosen from the ring's length if absent.}
                first_only: {type: boolean, default: false, description: Stop at one failure.}
                both_ways: *both_ways
                steps: *steps
      responses: *verdict
  /diag/measure:
    post:
      summary: Estimate each link's loss and round-trip time
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                samples: {type: integer, minimum: 30, maximum: 10000, default: 200}
                links: {type: array, minItems: 1, items: &link {$ref: "#/components/schemas/Link"}, description: All if absent.}
                id: {type: string, pattern: "^[A-Za-z0-9_-]{1,64}$", description: "Of your choice, for cancelling it."}
      responses:
        "200": {description: The readings, content: {application/json: {schema: {$ref: "#/components/schemas/Measurement"}}}}
        default: *error
  /diag/measure/{id}:
    delete:
      summary: Cancel a measurement, which then answers `inconclusive` with no links
      parameters: [{name: id, in: path, required: true, schema: {type: string}}]
      responses:
        "200": {description: It has stopped, content: {application/json: {schema: {type: object, properties: {id: {type: string}}}}}}
        default: *error
  /diag/trace:
    post:
      summary: Follow a packet and its reply through the switches' rules; 400 for a host that cannot be found
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [from]
              properties:
                from: {type: string, description: "A host's IP or MAC address, or SWITCH:PORT."}
                to: {type: string, description: "Likewise. If absent, the trace says where the packet ends."}
                packet: {type: string, description: "Fields in the syntax of ovs-ofctl, such as tcp,tp_dst=22. A ping if absent."}
                size: {type: integer, minimum: 28, maximum: 65535, description: Of the IP packet in bytes.}
      responses:
        "200": {description: The trace, content: {application/json: {schema: {$ref: "#/components/schemas/Trace"}}}}
        default: *error
  /diag/check:
    post:
      summary: Trace a ping between every two known hosts, and a broadcast from each
      responses:
        "200": {description: What is wrong, content: {application/json: {schema: {$ref: "#/components/schemas/Check"}}}}
        default: *error
  /diag/hosts:
    get:
      summary: The hosts that have been heard from
      responses:
        "200":
          description: The hosts, by switch and port
          content:
            application/json:
              schema:
                type: object
                required: [hosts]
                properties: {hosts: {type: array, items: {$ref: "#/components/schemas/Host"}}}
        default: *error
  /diag/search:
    get:
      summary: The last search that found trouble, or else the last one, step by step
      responses:
        "200":
          description: The search, or null before the first under this plan
          content:
            application/json:
              schema:
                type: object
                required: [search]
                properties: {search: {oneOf: [{type: "null"}, {$ref: "#/components/schemas/Verdict"}]}}
        default: *error
  /diag/topology:
    get:
      summary: The topology file; 404 while there is none
      responses:
        "200": {description: The topology, content: &topology {application/json: {schema: {$ref: "#/components/schemas/Topology"}}}}
        default: *error
    put:
      summary: Replace the topology with a file of any format that ringdiag reads
      requestBody: {required: true, content: {<<: *topology, text/plain: {}}}
      responses: &replanned
        "503": {description: "The planner's process failed, or etcd is unreachable or full", content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}}
        "200": {description: The plan now in use, content: {application/json: {schema: {$ref: "#/components/schemas/Replanned"}}}}
        default: *error
    delete:
      summary: Go back to the file of the `topology` setting, or else discover the network anew
      responses: *replanned
  /diag/plan:
    get:
      summary: The plan, for handing to another controller; 404 while there is none
      responses:
        "200": {description: The plan, content: &plan {application/json: {schema: {$ref: "#/components/schemas/Plan"}}}}
        default: *error
    put:
      summary: Adopt a saved plan
      requestBody: {required: true, content: *plan}
      responses: *replanned
  /diag/layout:
    get:
      summary: Where the map draws each switch; 404 while there is no topology, 409 if it is too large to draw
      responses:
        "200": {description: The layout, content: {application/json: {schema: {$ref: "#/components/schemas/Layout"}}}}
        "503": {description: Its process failed, content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}}
        default: *error
  /diag/links:
    get:
      summary: Each link's state
      responses:
        "200":
          description: The links, sorted
          content:
            application/json:
              schema:
                type: object
                required: [links]
                properties: {links: {type: array, items: {$ref: "#/components/schemas/LinkState"}}}
        default: *error
  /diag/links/{dpid}/{port}:
    parameters: &end
      - {name: dpid, in: path, required: true, schema: {type: string}, description: Either end's switch.}
      - {name: port, in: path, required: true, schema: {type: integer}}
    get:
      summary: The link on this port, with its outages, downtime and availability
      responses:
        "200": {description: The link, content: {application/json: {schema: {$ref: "#/components/schemas/LinkHistory"}}}}
        default: *error
    delete:
      summary: Remove the link on this port from the topology
      responses: *replanned
  /diag/links/{dpid}/{port}/impact:
    parameters: *end
    get:
      summary: Whose traffic the rules send over the link, and whether the network splits without it
      responses:
        "200": {description: The impact, content: {application/json: {schema: {$ref: "#/components/schemas/Impact"}}}}
        default: *error
  /diag/links/{dpid}/{port}/maintenance:
    parameters: *end
    put:
      summary: Keep watching the link, but raise no event or alert for it
      requestBody: &maintenance
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                seconds: {type: number, exclusiveMinimum: 0, maximum: 31622400, description: How long it lasts; until it is ended if absent.}
                note: {type: string, maxLength: 500}
                at: {type: [number, string], description: "When it starts: seconds since 1970, or ISO 8601. Now if absent."}
      responses: &link_state
        "503": &no_etcd {description: etcd is unreachable or full, content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}}
        "200": {description: The link, content: {application/json: {schema: {$ref: "#/components/schemas/LinkState"}}}}
        default: *error
    delete:
      summary: End the link's maintenance; if none is under way, cancel all that is scheduled
      parameters: &at [{name: at, in: query, schema: {type: string}, description: Cancel only what is scheduled for this time.}]
      responses: *link_state
  /diag/switches/{dpid}/maintenance:
    parameters: &switch [{name: dpid, in: path, required: true, schema: {type: string}}]
    put:
      summary: Put every link of the switch under maintenance
      requestBody: *maintenance
      responses: &switch_state
        "503": *no_etcd
        "200": {description: The switch, content: {application/json: {schema: {$ref: "#/components/schemas/Switch"}}}}
        default: *error
    delete:
      summary: End the switch's maintenance; a link's own goes on
      parameters: *at
      responses: *switch_state
  /diag/switches/{dpid}/name:
    parameters: *switch
    put:
      summary: Name the switch; the plan stays, and discovery goes on
      requestBody:
        required: true
        content:
          application/json:
            schema: {type: object, additionalProperties: false, required: [name], properties: {name: {type: string, minLength: 1, maxLength: 80}}}
      responses: *switch_state
    delete:
      summary: Go back to the topology's name for the switch, if it has one
      responses: *switch_state
  /diag/report:
    get:
      summary: Each link's outages, downtime and availability over a period of the last 400 days
      parameters:
        - {name: since, in: query, schema: {type: string}, description: "Seconds since 1970, or ISO 8601. 400 days ago if absent or earlier."}
        - {name: until, in: query, schema: {type: string}, description: Now if absent or later.}
        - {name: format, in: query, schema: {enum: [json, csv], default: json}}
      responses:
        "200": {description: The report, content: {application/json: {schema: {$ref: "#/components/schemas/Report"}}, text/csv: {}}}
        default: *error
  /diag/events:
    get:
      summary: The history, oldest first
      parameters:
        - &after {name: after, in: query, schema: {type: integer}, description: Only events with a greater id.}
        - {name: limit, in: query, schema: {type: integer}, description: Only this many of the newest.}
        - &type {name: type, in: query, schema: {type: string}, description: "Only these types, with commas between them."}
        - &on_link {name: link, in: query, schema: {type: string}, description: "Only events of the link with this end, as DPID:PORT."}
        - &on_switch {name: dpid, in: query, schema: {type: string}, description: Only events of this switch or its links.}
        - &since {name: since, in: query, schema: {type: string}, description: "Only events from this time on: seconds since 1970, or ISO 8601."}
        - &until {name: until, in: query, schema: {type: string}, description: Only events up to this time.}
      responses:
        "200":
          description: The events
          content:
            application/json:
              schema:
                type: object
                required: [events]
                properties: {events: {type: array, items: {$ref: "#/components/schemas/Event"}}}
        default: *error
  /diag/events/stream:
    get:
      summary: New events as they happen
      description: >-
        Server-sent events. Each has an `id` and one `data` line with an Event. `Last-Event-ID`
        works like `after`. A comment comes at once and then every few seconds.
      parameters: [*after, *type, *on_link, *on_switch, *since, *until]
      responses:
        "200": {description: The stream, content: {text/event-stream: {}}}
        default: *error
  /diag/rules:
    delete:
      summary: Remove every ringdiag rule from the domain's switches, and stop diagnosing
      description: The rules stay off until a PUT here, a new topology or plan, or a restart.
      responses: &rules
        "200":
          description: The switches that confirmed, and those that did not
          content:
            application/json:
              schema:
                type: object
                required: [switches, unconfirmed]
                properties: {switches: &dpids {type: array, items: &dpid {type: integer, minimum: 0}}, unconfirmed: *dpids}
        default: *error
    put:
      summary: Install the rules again
      responses: *rules
  /diag/peers:
    get:
      summary: Ask the configured peers whether they have confirmed the same plan
      responses:
        "200":
          description: Each peer's answer
          content:
            application/json:
              schema:
                type: object
                required: [peers]
                properties: {peers: {type: array, items: {$ref: "#/components/schemas/Peer"}}}
        default: *error
  /diag/peer:
    post:
      summary: The exchange between controllers, signed with their shared secret; not for scripts
      security: [{}]
      responses:
        "200": {description: This controller's side, content: {application/json: {schema: {type: object}}}}
        default: *error
  /diag/:
    get:
      summary: The live map
      security: [{}]
      responses: {"200": {description: The page, content: {text/html: {}}}}
  /diag/map/{file}:
    get:
      summary: A script, style sheet or image of the map; the names may change
      security: [{}]
      parameters: [{name: file, in: path, required: true, schema: {type: string}}]
      responses:
        "200": {description: The file, content: {"*/*": {}}}
        default: *error
  /diag: &to_the_map
    get:
      summary: A redirect to the live map
      security: [{}]
      responses: {"302": {description: The map's address}}
  /: *to_the_map
  /diag/openapi.json:
    get:
      summary: This description
      security: [{}]
      responses: {"200": {description: The description, content: {application/json: {schema: {type: object}}}}}
  /diag/metrics:
    get:
      summary: The same as /metrics, even where another app in the process has that route
      responses:
        "200": {description: The metrics, content: {text/plain: {}}}
        default: *error
  /metrics:
    get:
      summary: Prometheus metrics, named ringdiag_*
      responses:
        "200": {description: The metrics, content: {text/plain: {}}}
        default: *error
components:
  securitySchemes:
    token: {type: http, scheme: bearer, description: Needed once the `token` setting is set.}
  responses:
    Error:
      description: A refusal, which changed nothing
      content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
  schemas:
    Error: {type: object, required: [error], properties: {error: &text {type: string}}}
    Port: {type: object, required: [dpid, port], properties: {dpid: *dpid, port: &count {type: integer, minimum: 0}}}
    Link: {type: object, required: [src, dst], properties: &ends {src: &port {$ref: "#/components/schemas/Port"}, dst: *port}}
    Names:
      type: object
      description: What a link's switches are called, and what they call its ports. Each is there if it is known.
      properties: &names {src_name: *text, src_port_name: *text, dst_name: *text, dst_port_name: *text}
    MaintenanceTerms:
      type: object
      properties: &maintenance_terms
        maintenance_until: {type: number, description: Seconds since 1970; absent if it lasts until it is ended.}
        maintenance_note: *text
        maintenance_dpid: {type: integer, description: The switch whose maintenance covers the link.}
        maintenance_scheduled:
          type: array
          description: The maintenance that has not begun, soonest first. With `dpid`, it is that switch's.
          items: {type: object, required: [at], properties: {at: {type: integer}, until: {type: number}, note: *text, dpid: *dpid}}
    Topology:
      type: object
      required: [links]
      properties:
        version: *count
        links: &links {type: array, items: *link}
        switches:
          type: array
          items:
            type: object
            required: [dpid]
            properties: {dpid: *dpid, name: *text, x: {type: number, description: Grows eastward.}, y: {type: number, description: Grows northward.}}
    Plan:
      type: object
      required: [format, version, plan_id, options, ring_length_bound, rings, topology]
      properties:
        format: {const: ringdiag-plan}
        version: *count
        plan_id: *text
        options:
          type: object
          properties: &options
            mode: {enum: [symmetric, asymmetric]}
            walk: {enum: [shortest, fewest-rules]}
            both_directions: &flag {type: boolean}
            exhaustive: *flag
        ring_length_bound: *count
        rings:
          type: array
          items:
            type: object
            description: The switch at position 0, and the port that the ring leaves by at each position.
            required: [start, ports]
            properties: {start: *dpid, ports: {type: array, items: *count}}
        topology: {$ref: "#/components/schemas/Topology"}
    Layout:
      type: object
      description: Places on a page about 1,000 wide, with y growing downward.
      required: [gap, switches, bows]
      properties:
        gap: {type: number, description: About the least distance between two switches.}
        switches:
          type: array
          items: {type: object, required: [dpid, x, y], properties: {dpid: *dpid, x: {type: number}, y: {type: number}}}
        bows:
          type: array
          description: The links that curve to keep clear of other switches.
          items:
            type: object
            required: [dpids, bow]
            properties:
              dpids: {type: array, items: *dpid, description: "The two ends, the lesser first."}
              bow: {type: number, description: "How far the middle lies to the right of the straight line, as a share of its length."}
    PlanSummary:
      type: object
      required: [plan_id, switches, links, bridges, components, ring_length, repeated_arcs, lower_bound, rules]
      properties:
        <<: *options
        plan_id: *text
        switches: *count
        links: *count
        bridges: *count
        components: *count
        ring_length: *count
        ring_length_bound: *count
        repeated_arcs: *count
        lower_bound: *count
        rules: {type: object, properties: {verification: *count, localization: *count, bidirectional: *count, source_routing: *count}}
    Replanned:
      type: object
      required: [plan_id, plan, ready, warnings]
      properties:
        plan_id: {type: [string, "null"]}
        plan: &summary {oneOf: [{type: "null"}, {$ref: "#/components/schemas/PlanSummary"}]}
        ready: *flag
        warnings: &texts {type: array, items: *text}
    Status:
      type: object
      required: [ready, domain, plan_id, cookies, status, links, plan, switches, errors, warnings, running, counters]
      properties:
        ready: {type: boolean, description: "There is a plan, and every connected switch has confirmed its rules or has made us its slave."}
        domain: *dpids
        plan_id: {type: [string, "null"]}
        cookies: {type: object, required: [ring, all], properties: {ring: {type: [string, "null"]}, all: *text}}
        status: &status {enum: [healthy, failed, inconclusive]}
        reason: {type: string, description: Why the status is inconclusive.}
        links: {type: object, description: How many are in each state., properties: {healthy: *count, failed: *count, lossy: *count, unknown: *count}}
        links_revision: {type: integer, description: "Rises, within one process, whenever a link's state or direction changes."}
        plan: *summary
        topology_source: {enum: [file, request, discovery]}
        switches:
          type: array
          description: Those connected, in the domain or not.
          items:
            type: object
            required: [dpid, state, rules]
            properties: {dpid: *dpid, state: {enum: [ready, installing, slave, refused, conflict, silent, purged]}, rules: *count, reason: *text}
        suspect_switches: *dpids
        miswiring: {type: array, items: {type: object, required: [found, expected], properties: {found: *link, expected: *links}}}
        errors: *texts
        warnings: *texts
        running:
          type: array
          description: Work in progress.
          items:
            type: object
            required: [kind, probes, elapsed_ms]
            properties: {kind: {enum: [verify, localize, measure, monitor, plan]}, probes: *count, elapsed_ms: &number {type: number}, progress: {type: number, description: "From 0 to 1, where it is known."}}
        controller_id: *count
        controllers:
          type: array
          description: With `etcd` or `peers`, this controller and then the others.
          items: {$ref: "#/components/schemas/Peer"}
        switches_without_controller:
          <<: *dpids
          description: With `etcd` or `peers`, those of the plan that no reachable controller has. Absent while etcd is unreachable.
        version: *text
        framework: *text
        monitor_interval: *number
        hop_ms: &maybe_number {type: [number, "null"]}
        counters:
          type: object
          description: Totals since this process started.
          required: [probes_sent, probes_returned, probes_rejected, discovery_frames, repairs, searches, events]
          properties:
            probes_sent: *count
            probes_returned: *count
            probes_rejected: {type: integer, description: "Probe-shaped packet-ins that were forged, replayed, late or truncated."}
            discovery_frames: *count
            packet_ins_dropped: {type: integer, description: Packet-ins for other apps that came faster than those took them.}
            repairs: {type: integer, description: How often a switch was found to have lost rules.}
            searches: {type: object, description: By status., additionalProperties: *count}
            search_seconds: *number
            events: {type: object, description: By type., additionalProperties: *count}
    Verdict:
      type: object
      required: [status, failed_links, unobserved_links, suspect_switches, probes, rounds, elapsed_ms]
      properties:
        status: *status
        reason: *text
        failed_links:
          type: array
          items:
            type: object
            required: [src, dst, direction]
            properties:
              <<: [*ends, *names, *maintenance_terms]
              direction: &direction {enum: [both, src_to_dst, unknown]}
              reason: *text
              maintenance: *flag
        lossy_links:
          type: array
          items:
            type: object
            required: [src, dst, direction, symptom]
            properties:
              <<: [*ends, *names, *maintenance_terms]
              direction: *direction
              maintenance: *flag
              symptom: &symptom
                type: object
                required: [kind, text]
                properties:
                  kind: {enum: [random, size, class, flow]}
                  text: {type: string, description: The symptom in words.}
                  loss: {type: number, description: "For random and class: the share of those packets that is lost."}
                  mtu: {type: integer, description: "For size: the largest IP packet that crosses."}
                  size: {type: integer, description: "The size of the probes that are lost, where small ones are not."}
                  dscp: {type: array, items: *count, description: "For class: those that are lost."}
                  share: {type: number, description: "For flow: the share of flows that is lost."}
                  example:
                    type: object
                    description: "For flow: one that is lost."
                    properties: {ipv4_src: *text, ipv4_dst: *text, udp_src: *count, udp_dst: *count}
        unobserved_links: *links
        suspect_switches: *dpids
        probes: {type: integer, description: "Every packet, with retries and control probes."}
        search_probes: {type: integer, description: "The distinct probes of the rounds, as the paper counts them."}
        rounds: *count
        elapsed_ms: *number
        plan_id: {type: [string, "null"]}
        time: &time {type: number, description: Seconds since 1970.}
        kind: {enum: [verify, localize, measure, monitor]}
        steps: {type: array, items: {$ref: "#/components/schemas/Step"}}
    Step:
      type: object
      required: [kind, count, lost, probes, crossed]
      properties:
        kind: {enum: [verify, search, confirm]}
        count: *count
        lost: *count
        probes:
          type: array
          description: At most 64 of the `count`, lost ones for preference.
          items:
            type: object
            required: [kind, origin, returned]
            properties: &path
              kind: {enum: [direct, bounce, routed, control]}
              origin: *dpid
              returned: *flag
              ring: *count
              position: *count
              reverse: {type: boolean, description: It leaves `position` toward lower positions.}
              hops_out: *count
              ports: {type: array, items: *count, description: The port that a routed probe leaves by at each hop.}
        crossed:
          type: array
          description: Where the probes that returned and are not listed went, merged into a few paths.
          items: {type: object, required: [kind, origin], properties: *path}
    Measurement:
      type: object
      required: [status, links, probes, elapsed_ms]
      properties:
        status: *status
        reason: *text
        probes: *count
        elapsed_ms: *number
        links:
          type: array
          items:
            type: object
            required: [src, dst, state, loss, rtt_ms]
            properties:
              <<: *ends
              state: &state {enum: [healthy, failed, lossy, unknown]}
              loss: *maybe_number
              loss_interval: {type: [array, "null"], items: *number, description: 95% confidence.}
              rtt_ms: *maybe_number
              samples: *count
              symptom: *symptom
    LinkState:
      type: object
      required: [src, dst, state, since, maintenance, flapping]
      properties: &link_members
        <<: [*ends, *names, *maintenance_terms]
        state: *state
        direction: *direction
        reason: *text
        since: *time
        maintenance: *flag
        flapping: *flag
        symptom: *symptom
        loss: *number
        rtt_ms: *number
        warnings: &unsaved {type: array, items: *text, description: Only in the answer to a change that could not be saved.}
    LinkHistory:
      type: object
      description: Time counts while the controller runs, knows the link's state, and the link is not under maintenance.
      required: [src, dst, state, outages, downtime_s, observed_s, availability, recent_outages]
      properties:
        <<: *link_members
        outages: *count
        downtime_s: *number
        observed_s: *number
        availability: {type: [number, "null"], description: "The share of observed_s in which it was not failed, from 0 to 1."}
        recent_outages:
          type: array
          description: The last 20, oldest first. One that is under way has no end.
          items:
            type: object
            required: [start, end, downtime_s, reason]
            properties: {start: *time, end: *maybe_number, downtime_s: *number, reason: *text,
                         unobserved_s: {type: number, description: "The rest of the time from start to end, which did not count."}}
    Report:
      type: object
      required: [since, until, links]
      properties:
        since: *time
        until: *time
        links:
          type: array
          description: The topology's links, and then those that have left it and were observed in the period.
          items:
            type: object
            required: [src, dst, outages, downtime_s, observed_s, availability, in_topology, estimated]
            properties:
              <<: [*ends, *names]
              outages: {type: integer, description: Those with some of their downtime in the period.}
              downtime_s: *number
              observed_s: *number
              availability: *maybe_number
              in_topology: *flag
              estimated: {type: boolean, description: The period begins or ends within a time of which only a sum is kept.}
    Switch:
      type: object
      required: [dpid, maintenance, links]
      properties:
        <<: *maintenance_terms
        dpid: *dpid
        name: *text
        maintenance: *flag
        links: {type: array, items: {$ref: "#/components/schemas/LinkState"}}
        warnings: *unsaved
    Event:
      type: object
      required: [id, time, type, reason]
      properties:
        <<: *names
        id: *count
        time: *time
        type:
          enum: [link_failed, link_failure_widened, link_recovered, link_lossy, link_slow, link_unobserved, link_observed, link_flapping,
                 link_added, link_removed, miswiring, shared_segment, cable_looped, maintenance_started, maintenance_ended,
                 maintenance_scheduled, maintenance_cancelled,
                 switch_connected, switch_disconnected, switch_error, switch_suspect, switch_named, role_changed,
                 host_port_down, host_port_up, rules_repaired, rules_removed, plan_changed]
        reason: *text
        link: *link
        direction: *direction
        symptom: *symptom
        rtt_ms: {type: number, description: The round trip of a link that has become slow.}
        dpid: *dpid
        name: {type: string, description: The name of that switch.}
        port: {type: integer, description: The port of that switch that leads to hosts.}
        hosts: {type: array, items: *text, description: An address of each of up to 12 hosts there.}
        at: {type: integer, description: When the scheduled maintenance starts.}
        until: {type: number, description: When the maintenance ends by itself.}
        note: *text
        plan_id: *text
    Host:
      type: object
      required: [mac, addresses, dpid, port, last_seen]
      properties:
        mac: *text
        addresses: {type: array, items: *text}
        dpid: *dpid
        port: *count
        name: {type: string, description: What the switch is called.}
        port_name: *text
        port_up: *flag
        last_seen: *time
    Rule:
      type: object
      required: [table, priority, cookie, match, actions]
      properties:
        table: *count
        priority: *count
        cookie: *count
        match: {type: string, description: As ovs-ofctl prints it.}
        actions: {type: string, description: "Likewise, with ... for arguments that are left out."}
        age_s: *count
        packets: {type: [integer, "null"]}
        hides: &rule {$ref: "#/components/schemas/Rule", description: The rule that would act if this one were gone.}
    Hop:
      type: object
      required: [dpid, in_port, rules, outputs]
      properties:
        dpid: *dpid
        name: {type: string, description: What the switch is called.}
        in_port: *count
        in_port_name: *text
        packet: {type: string, description: As it comes in.}
        rules: {type: array, items: *rule, description: "Those that the packet meets, in order."}
        outputs:
          type: array
          items:
            type: object
            required: [port]
            properties:
              port: {type: integer, description: "4294967293 is the controller, and 4294967294 the local port."}
              port_name: *text
              peer: {$ref: "#/components/schemas/Port", description: The far end of the port's link.}
        drops: *flag
        notes: {type: array, items: *text}
    Way:
      type: object
      required: [verdict, reason, hops]
      properties: &way
        verdict: &fate
          enum: [reaches, dropped, no_rule, loop, wrong_port, dead_link, port_down, host_silent, controller, inconclusive]
        reason: *text
        rules: &deciding {type: array, items: *rule, description: Those that decided.}
        end: {$ref: "#/components/schemas/Port", description: "Where it entered its last switch, left the network, or failed to arrive."}
        hops: {type: array, items: {$ref: "#/components/schemas/Hop"}, description: "In the order of the path; a flood or a group makes a tree."}
        onward:
          type: object
          description: The request that goes on with the trace at another controller.
          properties: {url: *text, from: *text, to: {type: [string, "null"]}, packet: *text}
    Trace:
      type: object
      required: [verdict, reason, hops, reply]
      properties:
        <<: *way
        from: *text
        to: {type: [string, "null"]}
        packet: {type: [string, "null"], description: With the fields that were filled in.}
        reply: {oneOf: [{type: "null"}, {$ref: "#/components/schemas/Way"}], description: Null if there is no known host to reply.}
        arp:
          type: [object, "null"]
          description: Null unless ARP or neighbour discovery between the two would fail.
          properties: {verdict: *fate, reason: *text, rules: *deciding}
        notes: {type: array, items: *text}
    Check:
      type: object
      required: [findings, causes, hosts, verdicts]
      properties:
        findings:
          type: array
          description: At most 50,000. A pair that a controller decides is none.
          items:
            type: object
            required: [from, to, verdict, reason]
            properties:
              from: *text
              to: {type: string, description: "An address, or `broadcast`."}
              verdict: *fate
              reason: *text
              cause: {type: integer, description: "Its place in `causes`, from 0."}
        causes:
          type: array
          items:
            type: object
            properties: {verdict: *fate, reason: *text, dpid: *dpid, rules: *deciding, count: *count}
        hosts: *count
        verdicts: {type: object, additionalProperties: *count, description: How many pairs have each verdict.}
    Impact:
      type: object
      required: [pairs, splits]
      properties:
        link: {$ref: "#/components/schemas/LinkState"}
        pairs: {type: array, items: {type: object, required: [from, to], properties: {from: *text, to: *text}}}
        undecided: {type: integer, description: "Other pairs, whose way a controller decides or cannot be told."}
        hosts: *count
        splits: {type: boolean, description: Links that have failed count as gone.}
        cut_off: {type: array, items: *dpid, description: The switches of the smaller side.}
    Peer:
      type: object
      required: [url, reachable, same_plan]
      properties:
        url: *text
        reachable: *flag
        same_plan: {type: boolean, description: "It has this controller's plan, and its switches have confirmed it."}
        controller_id: *count
        plan_id: {type: [string, "null"]}
        ready: *flag
        domain: *dpids
        error: *text
