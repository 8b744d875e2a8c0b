import { HTTPSessionError } from 'http-session-manager';
import { KeychainCredentialStore } from 'http-session-manager/keychain';

const error = await new KeychainCredentialStore({ service: 'package-test' }).get('token').catch((thrown) => thrown);
console.log(JSON.stringify({ isOurs: error instanceof HTTPSessionError, code: error?.code, message: error?.message }));
