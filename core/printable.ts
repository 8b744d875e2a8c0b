import { inspect, type InspectOptions } from 'node:util';

/**
 * Makes `util.inspect` show what `toJSON` returns. A class that holds secrets keeps them in `#private` fields,
 * which no printer can reach, and lists what is safe to show in `toJSON`.
 */
export function printAsJSON(type: abstract new (...args: never[]) => { toJSON(): unknown }): void {
  Object.defineProperty(type.prototype, inspect.custom, {
    configurable: true,
    writable: true,
    value(this: { toJSON(): unknown }, depth: number | null, options: InspectOptions): string {
      const name = this.constructor.name;
      return depth !== null && depth < 0 ? `[${name}]` : `${name} ${inspect(this.toJSON(), { ...options, depth })}`;
    },
  });
}
