import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { afterTest } from '../support/cleanup';
import { ROOT } from '../support/run-program';

test.each(['axios', 'undici', 'https', 'http2'])(
  'a short soak on %s breaks no rule',
  async (transport) => {
    const options = ['--calls', '2000', '--transport', transport];
    const child = spawn(process.execPath, ['--expose-gc', '--require', 'tsx/cjs', 'tests/soak/main.ts', ...options], {
      cwd: ROOT,
    });
    const closed = once(child, 'close');
    afterTest(() => (child.kill(), closed));
    let output = '';
    for (const stream of [child.stdout, child.stderr]) stream.on('data', (chunk) => (output += chunk));
    const [code] = await closed;
    expect(output).toContain(`${transport}: passed`);
    expect(code).toBe(0);
  },
  180_000,
);
