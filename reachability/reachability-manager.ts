import { EventEmitter } from 'node:events';
import { onAbort } from '../core/async/abort';
import { keepAlive } from '../core/async/timers';
import { aSignal, checkOptions } from '../core/check-options';
import { HTTPSessionError, invalidConfig } from '../core/http-session-error';
import { lazy } from '../core/lazy';
import type { ConnectionOptions } from '../core/net/connection';
import type { Secure } from '../core/net/dial';
import type { ProxySelector } from '../core/net/proxy-server';
import { observe } from '../core/observe';
import { printAsJSON } from '../core/redaction';
import { CheckLoop, type ProbeResult, type ReachabilityStatus } from './check-loop';
import { HostProbe, type HostReachabilityOptions } from './host-probe';
import { InterfaceProbe, type ConnectionType } from './network-interfaces';

const sharedInstance = lazy(() => new ReachabilityManager());

/**
 * Tells whether the network, or one host, can be reached. `'change'` carries the first result, and after that comes
 * only when `status` or `connectionType` changes. It is advice: a request can still fail, or succeed.
 *
 * @example
 * const host = ReachabilityManager.forHost('api.example.com');
 * host.on('change', (status) => console.log(status));
 * host.startMonitoring();
 */
export class ReachabilityManager extends EventEmitter<{ change: [status: ReachabilityStatus] }> {
  readonly #host: HostProbe | undefined;
  readonly #loop: CheckLoop;
  readonly #waiters = new Set<(failure?: HTTPSessionError) => void>();
  #keepAlive: NodeJS.Timeout | undefined;
  #state: 'new' | 'monitoring' | 'stopped' = 'new';
  #latest: ProbeResult = { status: 'unknown' };
  #announced: ProbeResult | undefined;

  /**
   * The process's one watcher of the machine's interfaces. It sends nothing.
   *
   * It reads them once a second. If the system will not list them, the status stays `'unknown'` and a wait rejects with
   * `ERR_NETWORK`.
   */
  static shared(): ReachabilityManager {
    return sharedInstance();
  }

  /**
   * A manager that checks one host by connecting to it. Nothing is sent until it is asked to check, monitor or wait.
   *
   * A change in the machine's interfaces brings the next check forward. Through an HTTP proxy, a plain http host counts
   * as down after a 500, 502, 503 or 504, even if the host itself sent it.
   *
   * @param hostOrURL `'example.com'` (port 443), `'example.com:8443'`, `'::1'`, `'[::1]:80'`, or an http or https URL.
   */
  static forHost(hostOrURL: string | URL, options?: HostReachabilityOptions): ReachabilityManager {
    return new ReachabilityManager(new HostProbe(hostOrURL, options));
  }

  /** A watcher of the machine's interfaces like `shared()`, which nobody else can start or stop. */
  constructor();
  /** @internal */
  constructor(host: HostProbe);
  constructor(host?: HostProbe) {
    super();
    if (host !== undefined && !(host instanceof HostProbe)) {
      const reason = 'new ReachabilityManager() takes no arguments. To watch a host, use ReachabilityManager.forHost.';
      throw invalidConfig(reason);
    }
    this.#host = host;
    this.#loop = new CheckLoop(host ?? new InterfaceProbe(), (result) => this.#record(result));
  }

  /** What the latest check found. It is kept up to date only while monitoring. */
  get status(): ReachabilityStatus {
    return this.#latest.status;
  }

  get isReachable(): boolean {
    return this.status === 'reachable';
  }

  /**
   * Undefined unless reachable.
   *
   * It is a guess from the interface's name and, on Linux, from /sys/class/net. With several interfaces up, Ethernet
   * wins over Wi-Fi, and Wi-Fi over cellular. On macOS, both Wi-Fi and Ethernet are `'other'`.
   */
  get connectionType(): ConnectionType | undefined {
    return this.#latest.connectionType;
  }

  /** @internal */
  get isMonitoring(): boolean {
    return this.#state === 'monitoring';
  }

  /**
   * Checks now and then repeatedly, without keeping the process alive. Does nothing if already monitoring.
   *
   * Node still cannot exit during a DNS lookup or a TCP handshake. `timeout` limits the handshake, and `stopMonitoring`
   * ends it. A listener that throws becomes a process warning, and monitoring goes on.
   */
  startMonitoring(): void {
    if (this.#state === 'monitoring') return;
    this.#state = 'monitoring';
    this.#loop.start();
  }

  /** Ends monitoring and `'change'` events until the next start. A pending `check` or `waitUntilReachable` goes on. */
  stopMonitoring(): void {
    this.#state = 'stopped';
    this.#announced = undefined;
    this.#stopIfIdle();
  }

  /** Checks once, and never rejects. Calls made while a check is under way share it. */
  async check(): Promise<ReachabilityStatus> {
    return (await this.#loop.check()).status;
  }

  /**
   * Resolves once a check that ends after this call succeeds, and keeps the process alive until then. It needs no
   * `startMonitoring`. Rejects with `ERR_CANCELLED` when `signal` aborts (default: none), and with the fault itself if
   * waiting cannot mend it, such as `ERR_PROXY` for a wrong proxy password.
   *
   * Other such faults are a forbidden tunnel, an untrusted proxy certificate, a malformed proxy variable, an address
   * that the system cannot use and a refusal by Node's permission model. A firewall's refusal is waited out.
   */
  waitUntilReachable(
    options: {
      /** Ends the wait with `ERR_CANCELLED`. Default: none, so the wait has no limit. */
      signal?: AbortSignal | undefined;
    } = {},
  ): Promise<void> {
    return new Promise((resolve, reject) => {
      checkOptions(options, { signal: aSignal });
      const { signal } = options;
      if (signal?.aborted) throw cancellation(signal);
      const stopListening = signal && onAbort(signal, () => settle(cancellation(signal)));
      const settle = (failure?: HTTPSessionError): void => {
        stopListening?.();
        this.#waiters.delete(settle);
        this.#stopIfIdle();
        if (failure) reject(failure);
        else resolve();
      };
      if (this.#waiters.add(settle).size > 1) return;
      this.#keepAlive = keepAlive();
      this.#loop.start();
    });
  }

  /** @internal Sends checks by a session manager's route. A `proxy` that `forHost` was given stays. */
  useRouteOf(selectProxy: ProxySelector, secureProxy: Secure, connection: ConnectionOptions): void {
    this.#host?.useRouteOf(selectProxy, secureProxy, connection);
  }

  /** What is safe to log. */
  toJSON(): Record<string, unknown> {
    const { status, connectionType, isMonitoring } = this;
    return { ...(this.#host && { origin: this.#host.origin }), status, connectionType, isMonitoring };
  }

  #stopIfIdle(): void {
    if (this.#waiters.size > 0) return;
    clearInterval(this.#keepAlive);
    if (this.#state !== 'monitoring') this.#loop.stop();
  }

  #record(result: ProbeResult): void {
    this.#latest = result;
    if (this.isReachable || result.error) for (const settle of [...this.#waiters]) settle(result.error);
    this.#announce(result);
  }

  #announce(result: ProbeResult): void {
    const { status, connectionType } = result;
    if (this.#state === 'stopped') return;
    if (status === this.#announced?.status && connectionType === this.#announced.connectionType) return;
    const listeners: ((status: ReachabilityStatus) => unknown)[] = this.rawListeners('change');
    // With no listener yet, leave it unannounced, so that monitoring still starts with a 'change'.
    if (this.#state === 'new' && listeners.length === 0) return;
    this.#announced = result;
    // Unlike `emit`, this lets the other listeners and the loop carry on when one throws or rejects.
    for (const listener of listeners) {
      if (this.#announced !== result) return; // A listener stopped the monitor.
      observe('A reachability "change" listener', () => listener.call(this, status));
    }
  }
}

printAsJSON(ReachabilityManager);

function cancellation(signal: AbortSignal): HTTPSessionError {
  return new HTTPSessionError('ERR_CANCELLED', 'the wait for reachability was cancelled.', { cause: signal.reason });
}
