import { constants, type X509Certificate } from 'node:crypto';
import { createSecureContext, type SecureContext } from 'node:tls';
import { isNode } from '../../core/runtime';
import { contextOptionsOf, type ClientIdentity } from './client-certificate';
import { defaultRoots } from './default-roots';

type Roots = readonly X509Certificate[] | undefined;

/** The context for handshakes that trust `roots`, or else the default roots as they are now. */
export function secureContextFor(roots: Roots, identity: ClientIdentity | undefined): SecureContext {
  // Loading a PKCS #12 file changes the default roots: it adds the file's CAs, and can lose those that the user added.
  const losesDefaults = !roots && identity?.pfx !== undefined;
  const context = createSecureContext({
    ...(losesDefaults && !isNode && { ca: defaultRoots().map(String) }),
    // Whatever is listed is trusted, even an intermediate or a server's own certificate.
    ...(roots && { ca: roots.map(String), allowPartialTrustChain: true }),
    ...(identity && contextOptionsOf(identity)),
    // A second handshake on a connection could bring a certificate that was never judged.
    secureOptions: constants.SSL_OP_NO_RENEGOTIATION,
  });
  // This is how Node gives `node:https` its roots. No list would do, since Node cannot list those of --use-openssl-ca.
  if (losesDefaults && isNode) (context.context as { addRootCerts(): void }).addRootCerts();
  return context;
}

/**
 * Whether a handshake in that context may pass a chain that leads to none of the roots. Node adds the CAs in a PKCS #12
 * file to listed roots, though nobody chose to trust them with servers. Deno passes some chains without
 * checking their signatures, so no other runtime's word is taken alone.
 */
export function needsSecondCheck(roots: Roots, identity: ClientIdentity | undefined): boolean {
  return !isNode || (roots !== undefined && identity?.pfx !== undefined);
}
