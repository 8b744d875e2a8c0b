import { dirname } from 'node:path';
import manifest from '../../package.json';
import { ROOT } from '../support/run-program';
import { tempFile } from '../support/temp';
import { undocumentedOptions } from './support/undocumented-options';

jest.setTimeout(120_000);

test('every public option has a doc comment, which gives its default unless it is required', () => {
  const entryPoints = Object.values(manifest.exports).flatMap(
    ({ types }) => types?.replace('./dist/', '').replace('.d.ts', '.ts') ?? [],
  );

  const { names, faults } = undocumentedOptions(ROOT, entryPoints);

  expect(faults).toEqual([]);
  expect(names).toEqual(expect.arrayContaining(['baseURL', 'pins', 'cancel', 'http2', 'service', 'plusAsSpace']));
});

test('a missing comment or default is reported, also where it is inherited or written in place', () => {
  const source = `
    interface Base {
      inherited?: number;
    }
    export interface KettleOptions extends Base {
      /** In litres. Default: 1. */
      size?: number;
      /** In watts. */
      power?: number;
      /** As printed on it. */
      brand: string;
      colour: string;
      /** @internal */
      serial?: string;
    }
    export function boil(options: { whistles?: boolean }) {}`;

  const { faults } = undocumentedOptions(dirname(tempFile('kettle.ts', source)), ['kettle.ts']);

  expect(faults).toEqual(['colour', 'inherited', 'power', 'whistles'].map((name) => `kettle.ts: ${name}`));
});
