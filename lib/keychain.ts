// The entry point `http-session-manager/keychain`. Whatever is named here stays in every later release.

/// <reference types="node" preserve="true" />

export {
  KeychainCredentialStore,
  type KeychainCredentialStoreOptions,
} from '../security/stores/keychain-credential-store';
