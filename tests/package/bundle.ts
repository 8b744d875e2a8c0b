import { isBuiltin } from 'node:module';
import { build, stop, type BuildOptions } from 'esbuild';

const OURS = 'node_modules/http-session-manager';
// As docs/in-your-stack.md has it. In an ES module, esbuild gives CommonJS code no `require` for Node's own modules.
const BANNER = "import { createRequire } from 'node:module'; const require = createRequire(import.meta.url);";

/** One of the programs in `project` as a minified file, and what went into it. */
export async function bundle(project: string, program: string, options: BuildOptions = {}) {
  const isModule = options.format === 'esm';
  const name = isModule ? 'bundle.mjs' : 'bundle.cjs';
  const { outputFiles, metafile, warnings } = await build({
    absWorkingDir: project,
    entryPoints: [program],
    outfile: name,
    platform: 'node',
    bundle: true,
    minify: true,
    metafile: true,
    write: false,
    logLevel: 'silent',
    banner: { js: isModule ? BANNER : '' },
    ...options,
  }).finally(stop); // esbuild's process would otherwise count as a leak.
  expect(warnings).toEqual([]);

  // A second copy of a package has its own path, such as form-data/node_modules/mime-db.
  const bytesByPackage: Record<string, number> = {};
  for (const [file, { bytesInOutput }] of Object.entries(metafile.outputs[name].inputs)) {
    const owner = /^node_modules\/((?:.*node_modules\/)?(?:@[^/]+\/)?[^/]+)/.exec(file)?.[1] ?? file;
    bytesByPackage[owner] = (bytesByPackage[owner] ?? 0) + bytesInOutput;
  }
  const ownFiles = Object.keys(metafile.inputs).filter((file) => file.startsWith(`${OURS}/dist/`));
  // Packages that are not installed count too: esbuild passes over one whose `require` is inside a `try`.
  const ownImports = ownFiles
    .flatMap((file) => metafile.inputs[file].imports.map(({ original, path }) => original ?? path))
    .filter((specifier) => !isBuiltin(specifier))
    .flatMap((specifier) => /^(?:@[^/]+\/)?\w[^/]*/.exec(specifier) ?? []);
  return {
    name,
    code: outputFiles[0].text,
    bytesByPackage,
    ownFiles: ownFiles.map((file) => file.replace(OURS, '.')),
    ownImports: [...new Set(ownImports)].sort(),
  };
}
