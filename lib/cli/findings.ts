import type { X509Certificate } from 'node:crypto';
import { existsSync } from 'node:fs';
import { startTimer } from '../../core/async/timers';
import { absolutePath } from '../../core/files/paths';
import { HTTPSessionError } from '../../core/http-session-error';
import { dial, type Secure } from '../../core/net/dial';
import { endpointOf } from '../../core/net/endpoint';
import { proxySelector } from '../../core/net/proxy-server';
import { expiryOf, isCurrent, subjectOf } from '../../security/trust/certificate-fields';
import { defaultRoots } from '../../security/trust/default-roots';
import { certificatesInFile } from '../../security/trust/read-certificates';
import { SecurityPolicy } from '../../security/trust/security-policy';
import { buildChain, isAmong, type ServerTrust } from '../../security/trust/server-trust';
import { chainProblem, hostProblem } from '../../security/trust/trust-errors';
import { TLSConnector } from '../transport/connect/tls-connector';

export interface Findings {
  readonly certificates: readonly X509Certificate[];
  /** Why the chain is not trusted. Empty if it is. */
  readonly problems: readonly string[];
  readonly notes: readonly string[];
}

const NEEDS_ROOT =
  'A pin alone does not make it trusted. If it is self-signed or from your own CA, put that root in "trustedCertificates".';

/** Takes note of any server. Nothing is ever sent on the connection. */
class Observer extends SecurityPolicy {
  trust!: ServerTrust;

  override evaluateServerTrust(trust: ServerTrust): void {
    this.trust = trust;
  }
}

/** Lists only the verified chain, since no other certificate that the server sends could match as a pin. */
export async function inspectServer(url: URL, seconds: number): Promise<Findings> {
  const trust = await handshake(url, seconds);
  const problems = [
    ...(trust.chainError ? [chainProblem(trust).problem] : []),
    ...(trust.matchesHost ? [] : [hostProblem(trust)]),
  ];
  const warning = "Anyone on the way could have sent these. Compare them with the server's own files before pinning.";
  const needsRoot = trust.chainError && trust.chain.every((certificate) => isCurrent(certificate));
  const notes = [...(problems.length > 0 ? [warning] : []), ...(needsRoot ? [NEEDS_ROOT] : [])];
  return { certificates: trust.chain, problems, notes };
}

/** Lists every certificate, and judges the chain of the first. */
export function inspectFile(location: string): Findings {
  const file = absolutePath(location, 'file', 'the certificate file', 'ERR_FILE');
  if (!existsSync(file)) {
    throw new HTTPSessionError('ERR_FILE', `there is no file ${location}. For a server, start with https://.`);
  }
  const certificates = certificatesInFile(file);
  const first = certificates[0]!;
  const anchors = defaultRoots();
  const chain = buildChain(first, { anchors, candidates: certificates, host: undefined, isTrusted: true });
  const hasRoot = isAmong(anchors, chain.at(-1)!);
  const problems = [
    ...(isCurrent(first) ? [] : ['the first certificate is not in date']),
    ...(hasRoot ? [] : ['the first certificate does not lead to a trusted root']),
  ];
  return { certificates, problems, notes: hasRoot ? [] : [NEEDS_ROOT] };
}

export function formatFindings({ certificates, problems, notes }: Findings): string {
  const blocks = certificates.map((certificate) => {
    const expires = new Date(expiryOf(certificate)).toJSON()?.replace('.000', '') ?? 'unreadable';
    return `Subject: ${subjectOf(certificate)}\nExpires: ${expires}\nPin:     ${SecurityPolicy.pinFor(certificate)}\n`;
  });
  const verdict = problems.length === 0 ? 'Trusted: yes\n' : `Trusted: no, ${problems.join('; ')}.\n`;
  return [...blocks, verdict + notes.map((note) => `${note}\n`).join('')].join('\n');
}

async function handshake(url: URL, seconds: number): Promise<ServerTrust> {
  const controller = new AbortController();
  const { signal } = controller;
  const reason = `${url.host} did not finish a TLS handshake within ${seconds} s. Raise --timeout.`;
  const timer = startTimer(seconds * 1000, () => controller.abort(new HTTPSessionError('ERR_TIMEOUT', reason)));
  try {
    const observer = new Observer();
    const secureProxy: Secure = (...args) => new TLSConnector(new SecurityPolicy()).secure(...args);
    const socket = await dial(url, { proxy: proxySelector(undefined)(url), signal, secureProxy });
    (await new TLSConnector(observer).secure(socket, endpointOf(url), signal)).destroy();
    return observer.trust;
  } finally {
    clearTimeout(timer);
  }
}
