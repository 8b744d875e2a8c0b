import { HTTPSessionError } from '../../core/http-session-error';
import { assertCoherent, type ConnectionOptions } from '../../core/net/connection';
import { proxySelector, type ProxySelector } from '../../core/net/proxy-server';
import { ReachabilityManager } from '../../reachability/reachability-manager';
import { SecurityPolicy } from '../../security/trust/security-policy';
import { OriginLimits } from '../exchange/origin-limits';
import { AxiosTransport } from '../transport/axios/axios-transport';
import { Connector } from '../transport/connect/connector';
import type { Transport } from '../transport/transport';
import type { URLSessionOptions } from './session-options';

/** How one manager reaches its servers: the transport, the proxy, the security policy and reachability. */
export class SessionNetwork {
  readonly transport: Transport;
  readonly limits: OriginLimits | undefined;
  connector: Connector;
  readonly #connection: ConnectionOptions;
  readonly #baseURL: URL | undefined;
  readonly #selectProxy: ProxySelector;
  #reachabilityManager: ReachabilityManager;
  #ownMonitor: ReachabilityManager | undefined;
  #transportOwner: SessionNetwork = this;
  #isClosed = false;

  constructor(options: URLSessionOptions, baseURL: URL | undefined) {
    this.transport = options.transport ?? new AxiosTransport();
    this.#baseURL = baseURL;
    const connection = (this.#connection = { ...options.connection });
    assertCoherent(connection, options.proxy);
    this.transport.checkConnection?.(connection);
    this.limits = connection.maxPerOrigin ? new OriginLimits(connection.maxPerOrigin) : undefined;
    this.#selectProxy = proxySelector(connection.socketPath ? false : options.proxy);
    this.connector = this.#connectorFor(options.securityPolicy ?? new SecurityPolicy());
    this.#reachabilityManager = this.routed(options.reachabilityManager ?? ReachabilityManager.shared());
  }

  get securityPolicy(): SecurityPolicy {
    return this.connector.policy;
  }

  /** No connection that an earlier policy let through is used again. */
  set securityPolicy(policy: SecurityPolicy) {
    const connector = this.#connectorFor(policy);
    this.connector.retire();
    this.connector = connector;
  }

  get reachabilityManager(): ReachabilityManager {
    return this.#reachabilityManager;
  }

  set reachabilityManager(manager: ReachabilityManager) {
    if (manager !== this.#ownMonitor) this.#stopOwnMonitor();
    this.#reachabilityManager = this.routed(manager);
  }

  /** Undefined if it is this manager's own monitor, which another must not share. */
  get givenReachabilityManager(): ReachabilityManager | undefined {
    return this.#ownMonitor ? undefined : this.#reachabilityManager;
  }

  /** Makes `monitor` the reachability manager, and stops it when it is replaced or the manager closes. */
  own(monitor: ReachabilityManager): void {
    this.reachabilityManager = monitor;
    this.#ownMonitor = monitor;
  }

  /** A copy that shares its original's transport must leave it open for as long as the original is. */
  borrowTransport(original: SessionNetwork): void {
    if (this.transport === original.transport) this.#transportOwner = original.#transportOwner;
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    this.#stopOwnMonitor();
    this.connector.retire();
    if (this.#transportOwner.#isClosed) await this.transport.close();
  }

  /** Has `manager` make its checks by the route that requests take. */
  routed(manager: ReachabilityManager): ReachabilityManager {
    manager.useRouteOf(this.#selectProxy, (...args) => this.connector.secureProxy(...args), this.#connection);
    return manager;
  }

  #stopOwnMonitor(): void {
    this.#ownMonitor?.stopMonitoring();
    this.#ownMonitor = undefined;
  }

  #connectorFor(policy: SecurityPolicy): Connector {
    const connector = new Connector(policy, this.#selectProxy, this.#connection);
    if (!this.#baseURL || !connector.forbids(this.#baseURL)) return connector;
    const reason = `pinning needs an https base URL, but it is ${this.#baseURL.origin}.`;
    throw new HTTPSessionError('ERR_INVALID_SECURITY_POLICY', reason);
  }
}
