/** What Redis can be told and ebbdb has no setting for. Knowing the names is what tells them from misspellings. */
import { bytes, integer, oneOf, yesOrNo } from "./kinds.js";
import { type Setting, setting, settingNamed } from "./settings.js";

const count = integer(0);

/**
 * Tuning of Redis's internals that changes no reply but OBJECT ENCODING's. Test suites and tools set these,
 * so CONFIG takes them and gives them back, without effect.
 */
export const INERT_SETTINGS: ReadonlyMap<string, Setting> = new Map<string, Setting>([
  ["hash-max-listpack-entries", setting(count, 512, { alias: "hash-max-ziplist-entries" })],
  ["hash-max-listpack-value", setting(bytes(), 64, { alias: "hash-max-ziplist-value" })],
  ["zset-max-listpack-entries", setting(count, 128, { alias: "zset-max-ziplist-entries" })],
  ["zset-max-listpack-value", setting(bytes(), 64, { alias: "zset-max-ziplist-value" })],
  ["list-max-listpack-size", setting(integer(-(2 ** 31), 2 ** 31 - 1), -2, { alias: "list-max-ziplist-size" })],
  ["list-compress-depth", setting(count, 0)],
  ["set-max-intset-entries", setting(count, 512)],
  ["set-max-listpack-entries", setting(count, 128)],
  ["set-max-listpack-value", setting(bytes(), 64)],
  ["hll-sparse-max-bytes", setting(bytes(), 3000)],
  ["stream-node-max-bytes", setting(bytes(), 4096)],
  ["stream-node-max-entries", setting(count, 100)],
  ["activerehashing", setting(yesOrNo, true)],
  ["dynamic-hz", setting(yesOrNo, true)],
  ["active-expire-effort", setting(integer(1, 10), 1)],
  ["maxmemory-eviction-tenacity", setting(integer(0, 100), 10)],
  ["lazyfree-lazy-server-del", setting(yesOrNo, false)],
  ["lazyfree-lazy-user-del", setting(yesOrNo, false)],
  ["lazyfree-lazy-user-flush", setting(yesOrNo, false)],
  ["replica-lazy-flush", setting(yesOrNo, false, { alias: "slave-lazy-flush" })],
  ["repl-diskless-sync", setting(yesOrNo, true)],
  ["repl-diskless-sync-delay", setting(count, 0)],
]);

/** A setting of Redis for which ebbdb has one way. CONFIG reports that, and takes no other value. */
const always = (value: string, alias?: string): Setting => setting(oneOf(value), value, { alias });

export const CONSTANT_SETTINGS: ReadonlyMap<string, Setting> = new Map([
  ["cluster-enabled", always("no")],
  ["daemonize", always("no")],
  ["replica-read-only", always("yes", "slave-read-only")],
  ["replica-serve-stale-data", always("yes", "slave-serve-stale-data")],
  ["replica-ignore-maxmemory", always("yes", "slave-ignore-maxmemory")],
  ["replica-priority", always("0", "slave-priority")],
  ["min-replicas-to-write", always("0", "min-slaves-to-write")],
  ["aof-use-rdb-preamble", always("yes")],
  ["aof-timestamp-enabled", always("yes")],
  ["no-appendfsync-on-rewrite", always("no")],
  ["rdbchecksum", always("yes")],
  ["sanitize-dump-payload", always("yes")],
  ["protected-mode", always("yes")],
  ["enable-module-command", always("no")],
  ["enable-protected-configs", always("no")],
  ["io-threads", always("1")],
  ["latency-monitor-threshold", always("0")],
]);

const isInert = (directive: string): boolean =>
  [...INERT_SETTINGS].some(([name, { alias }]) => name === directive || alias === directive);

const PASSED_OVER = `
  acl-pubsub-default acllog-max-len activedefrag always-show-logo aof-disable-auto-gc aof-load-corrupt-tail-max-size
  aof-rewrite-cpulist aof-rewrite-incremental-fsync aof-timestamp-enabled aof-use-rdb-preamble aof_rewrite_cpulist
  availability-zone bgsave-cpulist bgsave_cpulist bind-source-addr bio-cpulist bio_cpulist
  crash-log-enabled crash-memcheck-enabled daemonize debug-context disable-thp dual-channel-replication-enabled
  enable-debug-assert enable-module-command enable-protected-configs events-per-io-thread extended-redis-compatibility
  gopher-enabled hash-seed hide-user-data-from-log ignore-warnings import-mode io-threads io-threads-always-active
  io-threads-do-reads jemalloc-bg-thread key-load-delay key-memory-histograms latency-monitor-threshold
  latency-tracking latency-tracking-info-percentiles list-max-ziplist-entries list-max-ziplist-value
  loading-process-events-interval-bytes loadmodule locale-collate log-format log-timestamp-format logfile loglevel
  lookahead lua-enable-deprecated-api lua-enable-insecure-api lua-replicate-commands
  max-new-connections-per-cycle max-new-tls-connections-per-cycle maxmemory-clients min-io-threads-avoid-copy-reply
  min-replicas-max-lag min-replicas-to-write min-slaves-max-lag min-slaves-to-write mptcp no-appendfsync-on-rewrite
  oom-score-adj oom-score-adj-values pidfile prefetch-batch-max-size proc-title-template propagation-error-behavior
  protected-mode rdb-del-sync-files rdb-key-save-delay rdb-save-incremental-fsync rdb-version-check rdbchecksum
  repl-backlog-ttl repl-disable-tcp-nodelay repl-diskless-load repl-diskless-sync-max-replicas repl-mptcp
  repl-rdb-channel replica-announce-ip replica-announce-port replica-announced replica-full-sync-buffer-limit
  replica-ignore-disk-write-errors replica-ignore-maxmemory replica-priority replica-read-only replica-serve-stale-data
  sanitize-dump-payload server-cpulist server_cpulist set-proc-title shutdown-on-sigint shutdown-on-sigterm
  shutdown-timeout slave-announce-ip slave-announce-port slave-ignore-maxmemory slave-priority slave-read-only
  slave-serve-stale-data slot-migration-max-failover-repl-bytes slowlog-entry-max-argc slowlog-entry-max-string-len
  socket-mark-id stop-writes-on-bgsave-error supervised syslog-enabled syslog-facility syslog-ident tcp-backlog
  tcp-keepalive tls-auth-clients-user tls-auto-reload-interval tls-ca-cert-dir tls-ciphers tls-ciphersuites
  tls-client-cert-file tls-client-key-file tls-client-key-file-pass tls-cluster tls-dh-params-file tls-key-file-pass
  tls-prefer-server-ciphers tls-protocols tls-session-cache-size tls-session-cache-timeout tls-session-caching
  tracking-table-max-keys unixsocketgroup use-exit-on-panic watchdog-period`
  .trim()
  .split(/\s+/);

/** Features that ebbdb lacks as a whole, and the modules that come with Redis 8. Other modules' settings have a dot. */
const PASSED_OVER_FAMILIES =
  /^(?:(?:cluster|active-defrag|commandlog|rdma|array|stream-idmp|vset|search|bf|cf|ts)-[a-z\d-]+|[\w-]+\.[\w.-]+)$/;

/** Whether Redis or Valkey knows `directive`, and it is safe to go on without it. */
export const doesNotApply = (directive: string): boolean =>
  settingNamed(directive) === undefined &&
  (isInert(directive) || PASSED_OVER.includes(directive) || PASSED_OVER_FAMILIES.test(directive));
