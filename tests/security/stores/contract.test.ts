import { FileCredentialStore, MemoryCredentialStore } from 'http-session-manager';
import { join } from 'node:path';
import { tempFolder } from '../../support/temp';
import { CONTRACT } from './contract';

// The keychain store meets the same contract in tests/interop/keychain.test.ts.
describe.each(Object.entries(CONTRACT))('%s', (_, clause) => {
  test('in memory', async () => {
    const store = new MemoryCredentialStore();
    await clause(store, store);
  });

  test('in a file', async () => {
    const path = join(tempFolder(), 'tokens.json');
    await clause(new FileCredentialStore(path), new FileCredentialStore(path));
  });
});
