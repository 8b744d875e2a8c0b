import { once } from 'node:events';
import { isIP, type Socket } from 'node:net';
import { connect, type SecureContext, type TLSSocket } from 'node:tls';
import { unlessAborted } from '../../../core/async/abort';
import { debug, describeFailure } from '../../../core/debug';
import { LRU } from '../../../core/lru';
import { authorityOf, type Endpoint } from '../../../core/net/endpoint';
import { isNode } from '../../../core/runtime';
import { expiryOf } from '../../../security/trust/certificate-fields';
import { defaultRootsVersion } from '../../../security/trust/default-roots';
import { canonicalHost } from '../../../security/trust/host-table';
import type { SecurityPolicy } from '../../../security/trust/security-policy';
import type { Evidence } from '../../../security/trust/server-trust';
import { clarify, handshakeError } from './tls-error';
import { evidenceOf, shownCertificate } from './tls-evidence';
import { isMocked, judge, judgeIfLetThrough } from './tls-verdict';

const MOST_SESSIONS = 100;
/** RFC 8446 §4.6.1: new tickets must not stretch one proof of the server's key for ever. */
const LONGEST_PROOF = 60 * 60_000;

/** A full handshake's evidence, and how long resumed connections may rest on it. */
interface Proof {
  readonly evidence: Evidence;
  readonly expires: number;
}

/** The newest session with a server. A resumed handshake shows no certificate, so the evidence is kept with it. */
interface SavedSession extends Proof {
  readonly session: Buffer;
}

/** Does TLS handshakes for one policy, and hands over only the sockets that the policy has passed. */
export class TLSConnector {
  readonly #policy: SecurityPolicy;
  readonly #contexts = new Map<SecurityPolicy, SecureContext>();
  #sessions = new LRU<SavedSession>(MOST_SESSIONS);
  #rootsVersion: unknown;

  constructor(policy: SecurityPolicy) {
    this.#policy = policy;
  }

  /** Takes over `socket`, which is connected to `endpoint`. A failure or an abort destroys it. */
  async secure(socket: Socket, endpoint: Endpoint, signal: AbortSignal, protocols = ['http/1.1']): Promise<TLSSocket> {
    const authority = authorityOf(endpoint);
    const sessions = this.#currentSessions();
    const policies = policiesFor(this.#policy, endpoint.host);
    let secure: TLSSocket | undefined;
    try {
      signal.throwIfAborted();
      if (socket.destroyed) throw closed(socket);
      const newest = sessions.get(authority);
      const saved = newest && Date.now() < newest.expires ? newest : undefined;
      const host = canonicalHost(endpoint.host);
      const started = (secure = this.#start(socket, host, policies[0], protocols, saved?.session));

      // TLS 1.2 gives a session before the verdict and TLS 1.3 at any time, but only a pass makes one worth keeping.
      let session: Buffer | undefined;
      let passed: Proof | undefined = undefined;
      const save = (): void => session && passed && sessions.set(authority, { ...passed, session });
      started.on('session', (ticket) => ((session = ticket), save()));
      passed = await whileOpen(started, signal, async () => {
        await once(started, 'secureConnect');
        if (isMocked(started)) {
          return void judgeIfLetThrough(started, policies, () => policies[0].trustFrom(evidenceOf(started), endpoint));
        }
        refuseRenegotiation(started);
        const resumed = saved && resumes(started, saved) ? saved : undefined;
        const proof = resumed ?? proofOf(evidenceOf(started));
        const trust = policies[0].trustFrom(resumed ? asOfNow(resumed) : proof.evidence, endpoint);
        for (const policy of policies) await judge(policy, trust);
        return proof;
      });
      if (started.destroyed) throw closed(started);
      save();
      const version = started.getProtocol();
      const how = passed ? `${version}${started.isSessionReused() ? ', resumed' : ''}` : 'a mock stands in';
      debug('trust', authority, `accepted by ${this.#policy.constructor.name} (${how})`);
      return started.on('error', (error: Error) => clarify(error, policies[0], version));
    } catch (error) {
      secure?.destroy();
      socket.destroy();
      signal.throwIfAborted();
      sessions.delete(authority);
      const failure = handshakeError(error, policies[0]);
      debug('trust', authority, `not accepted: ${describeFailure(failure)}`);
      throw failure;
    }
  }

  /** Contexts and sessions rest on the roots of their time, so they go when the default roots are replaced. */
  #currentSessions(): LRU<SavedSession> {
    const version = defaultRootsVersion();
    if (version !== this.#rootsVersion) {
      this.#rootsVersion = version;
      this.#contexts.clear();
      // A new cache, since an open connection may yet put a ticket into the old one.
      this.#sessions = new LRU<SavedSession>(MOST_SESSIONS);
    }
    return this.#sessions;
  }

  #start(socket: Socket, host: string, policy: SecurityPolicy, protocols: string[], session?: Buffer): TLSSocket {
    return connect({
      socket,
      secureContext: this.#contextOf(policy),
      ALPNProtocols: protocols,
      // RFC 6066 §3: a server name is never an IP address, and has no trailing dot.
      ...(!isIP(host) && { servername: host }),
      session,
      // Node only gathers the facts. Its own checks are skipped for a resumed session and for an untrusted chain.
      rejectUnauthorized: false,
      checkServerIdentity: () => undefined,
    }).on('error', () => {});
  }

  #contextOf(policy: SecurityPolicy): SecureContext {
    let context = this.#contexts.get(policy);
    if (!context) this.#contexts.set(policy, (context = policy.createContext()));
    return context;
  }
}

/** The policies that must accept a host: first the one whose settings apply, then each that lists it in `hosts`. */
function policiesFor(policy: SecurityPolicy, host: string): [SecurityPolicy, ...SecurityPolicy[]] {
  const entry = policy.entryFor(host);
  return entry ? [...policiesFor(entry, host), policy] : [policy];
}

function proofOf(evidence: Evidence): Proof {
  const expiries = [evidence.leaf, ...evidence.others].map(expiryOf);
  return { evidence, expires: Math.min(Date.now() + LONGEST_PROOF, ...expiries) };
}

/** Whether the saved evidence speaks for this connection. Any other certificate that it shows is judged afresh. */
function resumes(socket: TLSSocket, { evidence }: Proof): boolean {
  if (!socket.isSessionReused()) return false;
  const shown = shownCertificate(socket);
  return !shown || evidence.leaf.raw.equals(shown);
}

/** The context forbids a second handshake, but Bun has no such option. There it ends the connection instead. */
function refuseRenegotiation(socket: TLSSocket): void {
  if (isNode) return;
  socket.once('secureConnect', () => socket.destroy(new Error('the server renegotiated TLS, which is not allowed')));
}

/** A session is offered only while its certificates are in date, but one can run out during the handshake. */
function asOfNow({ evidence }: Proof): Evidence {
  const isInDate = [evidence.leaf, ...evidence.others].every((certificate) => Date.now() < expiryOf(certificate));
  return isInDate ? evidence : { ...evidence, chainError: evidence.chainError ?? 'CERT_HAS_EXPIRED' };
}

/** Runs `work`, but gives up on it if the socket fails or the signal aborts: a subclass's verdict may never come. */
async function whileOpen<T>(socket: TLSSocket, signal: AbortSignal, work: () => Promise<T>): Promise<T> {
  let fail!: (error: unknown) => void;
  const failed = new Promise<never>((_, reject) => (fail = reject));
  const onClose = (): void => fail(closed(socket));
  socket.on('error', fail).on('close', onClose);
  try {
    return await Promise.race([failed, unlessAborted(signal, work)]);
  } finally {
    socket.off('error', fail).off('close', onClose);
  }
}

function closed(socket: Socket): Error {
  return socket.errored ?? new Error('the server closed the connection');
}
