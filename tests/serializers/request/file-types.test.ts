import { FilePart } from 'http-session-manager';
import inUse from 'mime-types';
import newest from 'mime-types-3';

test('every extension has the type that mime-types 3 gives it, wherever it stands in the name', () => {
  const extensions = [...Object.keys({ ...inUse.types, ...newest.types }), 'unheard-of', 'constructor', '__proto__'];
  const names = extensions.flatMap((each) => [`a.${each}`, `.${each}`, `a.b/C.${each.toUpperCase()}`, `a.${each}.`]);
  const differing = names.filter(
    (filename) =>
      FilePart.fromData('', { filename }).contentType !== (newest.lookup(filename) || 'application/octet-stream'),
  );

  expect(names.length).toBeGreaterThan(4000);
  expect(differing).toEqual([]);
});
