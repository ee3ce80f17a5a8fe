# Prometheus rules for Tallycard. The PSI of several pods is not the mean of their PSIs, so these
# add up the pods' bin counts first. Shares are floored at 0.0001, as they are in Python.
groups:
  - name: tallycard.drift
    rules:
      - record: tallycard:bin_accounts:increase1h
        expr: |
          sum by (namespace, model, version, source, segment, characteristic, bin) (
            increase(tallycard_bin_accounts_total[1h])
          )
      - record: tallycard:characteristic_accounts:increase1h
        expr: sum without (bin) (tallycard:bin_accounts:increase1h)
      - record: tallycard:bin_actual:ratio1h
        expr: |
          tallycard:bin_accounts:increase1h
          / ignoring (bin) group_left () (tallycard:characteristic_accounts:increase1h > 0)
      - record: tallycard:bin_expected:ratio
        expr: |
          max by (namespace, model, version, segment, characteristic, bin) (
            tallycard_bin_expected_ratio
          )
      - record: tallycard:psi:1h
        expr: |
          sum without (bin) (
            (
              clamp_min(tallycard:bin_actual:ratio1h, 0.0001)
              - ignoring (source) group_left () clamp_min(tallycard:bin_expected:ratio, 0.0001)
            )
            * ln(
              clamp_min(tallycard:bin_actual:ratio1h, 0.0001)
              / ignoring (source) group_left () clamp_min(tallycard:bin_expected:ratio, 0.0001)
            )
          )
          and tallycard:characteristic_accounts:increase1h >= 500
      - record: tallycard:scored:increase1h
        expr: |
          sum by (namespace, model, version, source) (
            increase(tallycard_accounts_total{status="scored"}[1h])
          )
      - record: tallycard:unseen:increase1h
        expr: |
          sum by (namespace, model, version, source, characteristic) (
            increase(tallycard_warnings_total[1h])
          )
      - record: tallycard:unseen:ratio1h
        expr: |
          tallycard:unseen:increase1h
          / ignoring (characteristic) group_left () (tallycard:scored:increase1h > 0)
      - record: tallycard:decisions:increase1h
        expr: |
          sum by (namespace, model, decision) (increase(tallycard_decisions_total{source="online"}[1h]))
      - record: tallycard:approval:ratio1h
        expr: |
          sum without (decision) (tallycard:decisions:increase1h{decision="approve"})
          / (sum without (decision) (tallycard:decisions:increase1h) > 0)
      - record: tallycard:accounts:increase1h
        expr: sum by (namespace, model, source) (increase(tallycard_accounts_total[1h]))
      - record: tallycard:refused:increase1h
        expr: sum by (namespace, model, source) (increase(tallycard_accounts_total{status="error"}[1h]))
      - record: tallycard:not_scored:increase1h
        expr: sum by (namespace, model, source, reason) (increase(tallycard_not_scored_total[1h]))
      - record: tallycard:not_scored:ratio1h
        expr: |
          tallycard:not_scored:increase1h
          / ignoring (reason) group_left () (tallycard:accounts:increase1h > 0)
  # The same counts over an hour, a day and a week, by the label `window`. A day and a week add up
  # whole hours, which costs far less than reading every scrape again.
  - name: tallycard.windows
    interval: 2m
    rules:
      - record: tallycard:bin_accounts:window
        expr: |
          label_replace(tallycard:bin_accounts:increase1h, "window", "1h", "", "")
          or label_replace(sum_over_time(tallycard:bin_accounts:increase1h[1d:1h]), "window", "1d", "", "")
          or label_replace(sum_over_time(tallycard:bin_accounts:increase1h[1w:1h]), "window", "1w", "", "")
      - record: tallycard:scored:window
        expr: |
          label_replace(tallycard:scored:increase1h, "window", "1h", "", "")
          or label_replace(sum_over_time(tallycard:scored:increase1h[1d:1h]), "window", "1d", "", "")
          or label_replace(sum_over_time(tallycard:scored:increase1h[1w:1h]), "window", "1w", "", "")
      - record: tallycard:unseen:window
        expr: |
          label_replace(tallycard:unseen:increase1h, "window", "1h", "", "")
          or label_replace(sum_over_time(tallycard:unseen:increase1h[1d:1h]), "window", "1d", "", "")
          or label_replace(sum_over_time(tallycard:unseen:increase1h[1w:1h]), "window", "1w", "", "")
      - record: tallycard:decisions:window
        expr: |
          label_replace(tallycard:decisions:increase1h, "window", "1h", "", "")
          or label_replace(sum_over_time(tallycard:decisions:increase1h[1d:1h]), "window", "1d", "", "")
          or label_replace(sum_over_time(tallycard:decisions:increase1h[1w:1h]), "window", "1w", "", "")
      - record: tallycard:accounts:window
        expr: |
          label_replace(tallycard:accounts:increase1h, "window", "1h", "", "")
          or label_replace(sum_over_time(tallycard:accounts:increase1h[1d:1h]), "window", "1d", "", "")
          or label_replace(sum_over_time(tallycard:accounts:increase1h[1w:1h]), "window", "1w", "", "")
      - record: tallycard:refused:window
        expr: |
          label_replace(tallycard:refused:increase1h, "window", "1h", "", "")
          or label_replace(sum_over_time(tallycard:refused:increase1h[1d:1h]), "window", "1d", "", "")
          or label_replace(sum_over_time(tallycard:refused:increase1h[1w:1h]), "window", "1w", "", "")
      - record: tallycard:not_scored:window
        expr: |
          label_replace(tallycard:not_scored:increase1h, "window", "1h", "", "")
          or label_replace(sum_over_time(tallycard:not_scored:increase1h[1d:1h]), "window", "1d", "", "")
          or label_replace(sum_over_time(tallycard:not_scored:increase1h[1w:1h]), "window", "1w", "", "")
      # A window with too few accounts gives no figure.
      - record: tallycard:characteristic_accounts:enough
        expr: |
          sum without (bin) (tallycard:bin_accounts:window{window="1h"}) >= 500
          or sum without (bin) (tallycard:bin_accounts:window{window!="1h"}) >= 150
      - record: tallycard:accounts:enough
        expr: |
          tallycard:accounts:window{window="1h"} >= 200
          or tallycard:accounts:window{window!="1h"} >= 150
      # Where a shorter window has plenty, it alone raises alerts, so that they end with their cause.
      - record: tallycard:characteristic_accounts:judged
        expr: |
          tallycard:characteristic_accounts:enough
          unless (
            tallycard:characteristic_accounts:enough{window="1d"}
            and ignoring (window) tallycard:characteristic_accounts:enough{window="1h"}
          )
          unless (
            tallycard:characteristic_accounts:enough{window="1w"}
            and ignoring (window) tallycard:characteristic_accounts:enough{window="1d"} >= 500
          )
      - record: tallycard:accounts:judged
        expr: |
          tallycard:accounts:enough
          unless (
            tallycard:accounts:enough{window="1d"}
            and ignoring (window) tallycard:accounts:enough{window="1h"} >= 500
          )
          unless (
            tallycard:accounts:enough{window="1w"}
            and ignoring (window) tallycard:accounts:enough{window="1d"} >= 500
          )
      - record: tallycard:bin_actual:window
        expr: |
          tallycard:bin_accounts:window
          / ignoring (bin) group_left () tallycard:characteristic_accounts:enough
      - record: tallycard:psi:window
        expr: |
          sum without (bin) (
            (
              clamp_min(tallycard:bin_actual:window, 0.0001)
              - ignoring (source, window) group_left () clamp_min(tallycard:bin_expected:ratio, 0.0001)
            )
            * ln(
              clamp_min(tallycard:bin_actual:window, 0.0001)
              / ignoring (source, window) group_left () clamp_min(tallycard:bin_expected:ratio, 0.0001)
            )
          )
      - record: tallycard:unseen_share:window
        expr: |
          tallycard:unseen:window
          / ignoring (characteristic) group_left () (tallycard:scored:window > 0)
          and ignoring (version, characteristic) tallycard:accounts:enough
      - record: tallycard:approval:window
        expr: |
          sum without (decision) (tallycard:decisions:window{decision="approve"})
          / (sum without (decision) (tallycard:decisions:window) >= 150)
      - record: tallycard:not_scored_share:window
        expr: tallycard:not_scored:window / ignoring (reason) group_left () tallycard:accounts:enough
      # Under 500 accounts, chance alone can give a PSI near 0.25.
      - alert: TallycardDrift
        expr: |
          (tallycard:psi:window{source!="shadow"} > 0.25 and tallycard:characteristic_accounts:judged >= 500)
          or (tallycard:psi:window{source!="shadow"} > 0.5 and tallycard:characteristic_accounts:judged)
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.model }}: {{ $labels.characteristic }}{{ with $labels.segment }} in segment {{ . }}{{ end }} has a PSI of {{ $value | printf "%.2f" }} over {{ $labels.window }}'
          runbook: |
            Compare the characteristic's expected and actual shares on the dashboard.
            A jump into one bin, above all the missing one, points to a caller's release: roll that back.
            A broad shift is a change in who applies. Tell the model's owner, and keep serving.
            _score stands for the score's bands, and _segment for the mix of segments.
      - alert: TallycardUnseenValues
        expr: |
          tallycard:unseen_share:window{source!="shadow"} > 0.02
          and tallycard:unseen:window >= 10
          and ignoring (version, characteristic) tallycard:accounts:judged
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.model }}: {{ $value | humanizePercentage }} of {{ $labels.characteristic }} is unseen or out of range over {{ $labels.window }}"
          runbook: |
            The kind label of tallycard_warnings_total says whether it is a new category, a blank or a range.
            These accounts get stand-in points, so their scores may be wrong. The decision log has the values.
            Correct the caller's spelling or units. If the value is real, the card must be rebuilt.
      # An hour is set against its weekly mean, and a day or a week against the week before it.
      - alert: TallycardApprovalRateMoved
        expr: |
          (
            abs(
              tallycard:approval:window{window="1h"}
              - ignoring (window) group_left () avg_over_time(tallycard:approval:ratio1h[7d])
            ) > 0.10
            and ignoring (source) tallycard:accounts:judged{source="online"} >= 500
          )
          or (
            abs(
              tallycard:approval:window{window="1d"}
              - ignoring (window) group_left () tallycard:approval:window{window="1w"} offset 1d
            ) > 0.15
            and ignoring (source) tallycard:accounts:judged{source="online"}
          )
          or (
            abs(tallycard:approval:window{window="1w"} - tallycard:approval:window offset 1w) > 0.10
            and ignoring (source) tallycard:accounts:judged{source="online"} >= 500
          )
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.model }}: the approval rate over {{ $labels.window }} is {{ $value | humanizePercentage }} from what it was"
          runbook: |
            Check in tallycard_model_info whether the live version has just changed.
            If it has, and the move was not planned, run `tallycard rollback`.
            If not, look for the characteristic with the highest PSI.
      - alert: TallycardNotScoredRose
        expr: |
          (
            tallycard:not_scored_share:window{source!="shadow", window="1h"}
            - ignoring (window) group_left () avg_over_time(tallycard:not_scored:ratio1h[7d])
            or tallycard:not_scored_share:window{source!="shadow", window="1d"}
            - ignoring (window) group_left () tallycard:not_scored_share:window{window="1w"} offset 1d
            or tallycard:not_scored_share:window{source!="shadow", window="1w"}
            - tallycard:not_scored_share:window offset 1w
          ) > 0.10
          and ignoring (reason) tallycard:accounts:judged
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.model }}: the share not scored as {{ $labels.reason }} over {{ $labels.window }} is {{ $value | humanizePercentage }} above what it was"
          runbook: |
            These accounts get a 200 answer with no decision, so no error rate shows them.
            no_history: a caller sends too few months, or an as_of that its data has yet to reach.
            no_segment: a field that chooses the segment has a new spelling, or is blank.
            Any other name is a rule of the card. The decision log has the values that met it.
      - alert: TallycardAccountsRefused
        expr: |
          (tallycard:refused:window{source="online", window!="1h"} >= 10)
          / tallycard:accounts:judged > 0.05
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.model }}: {{ $value | humanizePercentage }} of accounts over {{ $labels.window }} are refused as invalid"
          runbook: |
            Applications are stalling on 422 answers, each of which names its bad fields.
            A new version may need a field that callers do not send: run `tallycard rollback`.
            Otherwise a caller has changed what it sends.
      - alert: TallycardErrors
        expr: |
          (sum by (namespace) (sum_over_time(tallycard:requests:increase1h{status=~"5.."}[1d:1h])) >= 3)
          / sum by (namespace) (sum_over_time(tallycard:requests:increase1h[1d:1h])) > 0.01
          unless sum by (namespace) (tallycard:requests:increase1h) >= 500
        for: 15m
        labels:
          severity: warning
          window: 1d
        annotations:
          summary: "{{ $value | humanizePercentage }} of the last day's requests failed"
          runbook: |
            If tallycard_decision_log_failures_total is rising, free or enlarge the log's volume.
            503 on the bulk route alone means too many jobs at once, or a full spool.
            For a 500, the service's log has the cause under the request id.
      - alert: TallycardSlow
        expr: |
          (
            sum by (namespace) (increase(tallycard_request_duration_seconds_bucket{route=~".*/score", le="+Inf"}[1d]))
            - sum by (namespace) (increase(tallycard_request_duration_seconds_bucket{route=~".*/score", le="0.05"}[1d]))
            >= 10
          )
          / sum by (namespace) (increase(tallycard_request_duration_seconds_bucket{route=~".*/score", le="+Inf"}[1d]))
          > 0.01
          unless sum by (namespace) (tallycard:requests:increase1h) >= 500
        for: 15m
        labels:
          severity: warning
          window: 1d
        annotations:
          summary: "{{ $value | humanizePercentage }} of the last day's score requests took over 50 ms"
          runbook: |
            Check the pods' CPU, and whether the autoscaler is at its maximum.
            With a decision log in sync mode, each answer waits for that disk: check its latency.
            The time includes receiving the body, so a slow caller shows here too.
  - name: tallycard.service
    rules:
      # A status has no series until it is first given, and `increase` would miss that first count.
      - record: tallycard:requests:increase5m
        expr: |
          sum by (namespace, route, status) (
            (
              tallycard_requests_total{route=~"/v[12]/models.*"}
              unless last_over_time(tallycard_requests_total{route=~"/v[12]/models.*"}[1h] offset 5m)
            )
            or increase(tallycard_requests_total{route=~"/v[12]/models.*"}[5m])
          )
      - record: tallycard:requests:increase1h
        expr: |
          sum by (namespace, route, status) (
            (
              tallycard_requests_total{route=~"/v[12]/models.*"}
              unless last_over_time(tallycard_requests_total{route=~"/v[12]/models.*"}[1h] offset 1h)
            )
            or increase(tallycard_requests_total{route=~"/v[12]/models.*"}[1h])
          )
      - record: tallycard:requests:rate5m
        expr: tallycard:requests:increase5m / 300
      - record: tallycard:score_seconds:p99
        expr: |
          histogram_quantile(0.99, sum by (namespace, le) (
            rate(tallycard_request_duration_seconds_bucket{route=~".*/score"}[5m])
          ))
      - record: tallycard:live_models:count
        expr: count by (namespace) (tallycard_model_info{role="live"})
      - record: tallycard:namespace:known
        expr: |
          max_over_time(tallycard:live_models:count[1w])
          or count by (namespace) (up{job="tallycard"})
      - alert: TallycardErrors
        expr: |
          (sum by (namespace) (tallycard:requests:increase5m{status=~"5.."}) >= 3)
          / sum by (namespace) (tallycard:requests:increase5m) > 0.01
          or (sum by (namespace) (tallycard:requests:increase1h{status=~"5.."}) >= 3)
          / sum by (namespace) (tallycard:requests:increase1h) > 0.25
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $value | humanizePercentage }} of requests fail"
          runbook: |
            If tallycard_decision_log_failures_total is rising, free or enlarge the log's volume.
            503 on the bulk route alone means too many jobs at once, or a full spool.
            For a 500, the service's log has the cause under the request id.
      - alert: TallycardInternalError
        expr: sum by (namespace, route) (tallycard:requests:increase1h{status="500"}) > 0
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.route }} has answered 500 in the last hour"
          runbook: |
            No input should cause a 500, so even one is a fault in Tallycard.
            The service's log has the place in the code, under the request id. Please report it.
      - alert: TallycardAccountsRefused
        expr: |
          (sum by (namespace, model) (increase(tallycard_accounts_total{source="online", status="error"}[5m])) >= 5)
          / sum by (namespace, model) (increase(tallycard_accounts_total{source="online"}[5m])) > 0.05
          or sum without (source) (
            (tallycard:refused:increase1h{source="online"} >= 5) / tallycard:accounts:increase1h
          ) > 0.5
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.model }}: {{ $value | humanizePercentage }} of accounts are refused as invalid"
          runbook: |
            Applications are stalling on 422 answers, each of which names its bad fields.
            A new version may need a field that callers do not send: run `tallycard rollback`.
            Otherwise a caller has changed what it sends.
      - alert: TallycardSlow
        expr: tallycard:score_seconds:p99 > 0.05
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "One request in a hundred takes over {{ $value | humanizeDuration }}"
          runbook: |
            Check the pods' CPU, and whether the autoscaler is at its maximum.
            With a decision log in sync mode, each answer waits for that disk: check its latency.
            The time includes receiving the body, so a slow caller shows here too.
      - alert: TallycardReloadFailed
        expr: max by (namespace, model) (tallycard_reload_faults) > 0
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.model }}: what is on disk was refused, and the last good version still serves"
          runbook: |
            The service's log names the file and the cause. `tallycard verify` on the folder does too.
            Copy the version again, remove it, or correct serving.toml. No restart is needed.
            Do not restart the pods first: a new pod may find no good version to start from.
      - alert: TallycardModelMissing
        expr: max by (namespace, model) (tallycard_model_missing) > 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.model }}: its folder has gone, and its callers get 404"
          runbook: |
            Put the folder back, and the model is served again with no restart.
            Check that whatever syncs the folder of models does not delete what it should keep.
            If the model was retired on purpose, restart the pods to end this alert.
      - alert: TallycardNotReady
        expr: |
          sum by (namespace) (rate(tallycard_requests_total{route="/health/ready", status="503"}[5m]))
          / sum by (namespace) (rate(tallycard_requests_total{route="/health/ready"}[5m])) > 0.5
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "{{ $value | humanizePercentage }} of readiness probes fail"
          runbook: |
            A pod that is not ready gets no requests, so no error rate shows this.
            It cannot write the decision log: free or enlarge that volume. The pod's log has the cause.
      - alert: TallycardDown
        expr: |
          (tallycard:namespace:known unless tallycard:live_models:count)
          or absent(tallycard:namespace:known)
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "No Tallycard instance{{ with $labels.namespace }} in {{ . }}{{ end }} is reporting a live model"
          runbook: |
            Look at the pods' last log line: a refusal to start is one message with its cause.
            If the pods are ready, Prometheus cannot scrape them. Check the network policy.
            A namespace is remembered for a week. If it was retired, silence this for that long.
