import { join } from 'node:path';
import { tempFolder } from '../../support/temp';
import { killLockHolder, raceWorkers, REFRESHED, startWorker } from './fleet';
import { startProvider, times } from './provider';

jest.setTimeout(60_000);

const fileStore = () => `const store = new hsm.FileCredentialStore(${JSON.stringify(join(tempFolder(), 'tokens'))});`;

test('four processes that share a file refresh once between them', async () => {
  const provider = await startProvider();

  expect(await raceWorkers(provider, fileStore())).toEqual(times(4, () => REFRESHED));
  expect(provider.asked).toHaveLength(1);
});

test('a process that is killed while it holds the lock does not block the next', async () => {
  const [provider, setUp] = [await startProvider(), fileStore()];
  await killLockHolder(provider, setUp);

  expect(await startWorker(provider, setUp).finished).toEqual(REFRESHED);
});
