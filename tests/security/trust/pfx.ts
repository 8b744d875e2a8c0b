import { readFileSync } from 'node:fs';
import { join } from 'node:path';

const read = (name: string) => readFileSync(join(__dirname, '../../fixtures/client-certificate', name));

// Node cannot write PKCS #12, so these come from `openssl pkcs12 -export`, the second with `-legacy`.
/** A client certificate named "Client", with its key and its CA. */
export const PFX = { pfx: read('aes.pfx').toString('base64'), passphrase: 'sesame' };
export const RC2_PFX = { pfx: read('rc2.pfx').toString('base64'), passphrase: 'sesame' };
export const CLIENT_CA = read('ca.pem').toString();
/** The TLS options of a loopback server whose certificate is from that same CA. */
export const SERVER_FROM_CLIENT_CA = { key: read('server.pem'), cert: read('server.pem') };
