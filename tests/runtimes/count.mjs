// Adds 1 to the number in a file 10 times, each under the lock of a credential store.
import { readFile, writeFile } from 'node:fs/promises';
import process from 'node:process';
import { setTimeout as delay } from 'node:timers/promises';
import { FileCredentialStore } from 'http-session-manager';

const [file] = process.argv.slice(2);
const store = new FileCredentialStore(`${file}.credentials`);

for (let round = 0; round < 10; round++) {
  await store.withLock('count', async () => {
    const count = Number(await readFile(file, 'utf8'));
    await delay(30); // Long enough for another process to try the lock.
    await writeFile(file, String(count + 1));
  });
}
