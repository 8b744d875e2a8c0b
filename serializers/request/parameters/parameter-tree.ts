import { types } from 'node:util';
import { asBuffer } from '../../../core/body/chunks';
import { isPackageForm } from '../../../core/body/form-data-body';
import { isByteStream } from '../../../core/body/stream-body';
import { HIDES_VALUES, hidesValues, ownText } from '../../../core/url/hidden-values';
import { FilePart } from '../multipart/file-part';
import { hasToJSON, invalidParameter, isFile, isLiteral, isPairList, keyAt, typeName } from './request-parameters';

/** Parameters reduced to what every format can write. */
export type ParameterTree =
  string | number | boolean | bigint | null | undefined | FilePart | ParameterTree[] | ParameterRecord;

/** A Map, since an object would move keys such as `10` to the front. */
export type ParameterRecord = Map<string, ParameterTree>;

/** The items of a Set, or the values of a repeated name. A form repeats their key whatever its `arrayFormat`. */
export class RepeatedValues extends Array<ParameterTree> {}

export interface TreeLimits {
  /** How many objects and arrays may lie one inside another, counting the parameters themselves. */
  readonly maxDepth: number;
  readonly allowsFiles: boolean;
  /** Picks out values that the format has types of its own for. They stay in the tree as they are, unchecked. */
  readonly isNative?: (value: unknown) => boolean;
}

/** Applies `toJSON`, unwraps collections, and refuses whatever would otherwise be lost, naming its key. */
export function parameterTree(parameters: unknown, limits: TreeLimits): ParameterTree {
  return new TreeBuilder(limits).build(parameters);
}

class TreeBuilder {
  readonly #limits: TreeLimits;
  readonly #path: (string | number)[] = [];
  readonly #ancestors: object[] = [];

  constructor(limits: TreeLimits) {
    this.#limits = limits;
  }

  build(value: unknown, honoursToJSON = true): ParameterTree {
    if (this.#limits.isNative?.(value)) return value as ParameterTree;
    switch (typeof value) {
      case 'function':
      case 'symbol':
        throw this.#invalid(`is a ${typeof value}, which cannot be sent. Pass text, a number or plain data.`);
      case 'number':
        if (Number.isFinite(value)) return value;
        throw this.#invalid('is NaN or infinite, which cannot be sent. Pass a finite number, or null.');
      case 'object':
        return value && this.#object(value, honoursToJSON);
      default:
        return value as string | boolean | bigint | undefined;
    }
  }

  #object(value: object, honoursToJSON: boolean): ParameterTree {
    if (isLiteral(value) && !hasToJSON(value)) return this.#nested(value);
    if (isFile(value)) return this.#file(value);
    const bytes = asBuffer(value);
    if (bytes) return this.#bytes(bytes);
    if (types.isDate(value) && Number.isNaN(value.getTime())) {
      throw this.#invalid('is an invalid Date. Pass a valid one, or null.');
    }
    // As in JSON.stringify, what toJSON returns is not asked for a toJSON of its own. A Date has no other content.
    if ((honoursToJSON || types.isDate(value)) && hasToJSON(value)) {
      const replacement = value.toJSON(String(this.#path.at(-1) ?? ''));
      if (replacement === value) return this.#nested(value);
      return this.build(replacement, false);
    }
    return types.isBoxedPrimitive(value) ? this.build(value.valueOf()) : this.#nested(value);
  }

  #nested(value: object): ParameterTree {
    if (this.#ancestors.includes(value)) throw this.#invalid('refers to an object that holds it. Break the cycle.');
    if (this.#ancestors.push(value) > this.#limits.maxDepth) {
      throw this.#invalid(`is nested more than ${this.#limits.maxDepth} levels deep. Flatten it, or break its cycle.`);
    }
    const tree = this.#collection(value);
    this.#ancestors.pop();
    return tree;
  }

  #collection(value: object): ParameterTree {
    if (isLiteral(value)) return this.#instance(value);
    if (Array.isArray(value)) return Array.from(value, (item, index) => this.#child(index, item));
    if (types.isSet(value)) return RepeatedValues.from([...value].map((item, index) => this.#child(index, item)));
    if (types.isMap(value)) return this.#record(value);
    if (isPairList(value)) return this.#pairs(value);
    if (isPackageForm(value)) {
      throw this.#invalid('is a form-data form, which must be the whole body. Pass it alone, as the body option.');
    }
    if (isByteStream(value)) {
      throw this.#invalid('is a stream. Use FilePart.fromPath, or appendStream in the multipart option.');
    }
    const type = typeName(value);
    if (type === 'Object') return this.#instance(value);
    const advice = type === 'Promise' ? 'Await it first' : 'Convert it to text or plain data';
    throw this.#invalid(`is of type ${type}, which cannot be sent. ${advice}.`);
  }

  /** An object's fields or, if it has none, its text. */
  #instance(value: object): ParameterTree {
    const entries = Object.entries(value);
    if (entries.length > 0) return this.#record(entries);
    const isNested = this.#path.length > 0;
    const text = isNested ? ownText(value) : undefined;
    if (text === undefined && hidesValues(value, isNested)) throw this.#invalid(HIDES_VALUES);
    return text ?? new Map();
  }

  #record(entries: Iterable<[unknown, unknown]>): ParameterRecord {
    const record = new Map<string, ParameterTree>();
    for (const [key, value] of entries) {
      if (typeof key !== 'string' && !['number', 'bigint', 'boolean'].includes(typeof key)) {
        throw this.#invalid('is a Map with a key that is not text or a number. Convert its keys.');
      }
      const name = String(key);
      if (record.has(name)) throw this.#invalid('is a Map with two keys that are the same as text. Remove one.');
      record.set(name, this.#child(name, value));
    }
    return record;
  }

  #pairs(pairs: Iterable<[string, unknown]>): ParameterRecord {
    const record = new Map<string, ParameterTree>();
    for (const [name, value] of pairs) {
      const [earlier, next] = [record.get(name), this.#child(name, value)];
      if (earlier instanceof RepeatedValues) earlier.push(next);
      else record.set(name, earlier === undefined ? next : RepeatedValues.of(earlier, next));
    }
    return record;
  }

  #child(key: string | number, value: unknown): ParameterTree {
    this.#path.push(key);
    const tree = this.build(value);
    this.#path.pop();
    return tree;
  }

  #file(file: FilePart | Blob): FilePart {
    if (this.#limits.allowsFiles) return file instanceof FilePart ? file : FilePart.fromData(file);
    throw this.#invalid('is a file, which cannot go in a URL. Send it among the parameters of a POST, PUT or PATCH.');
  }

  #bytes(bytes: Buffer): FilePart {
    if (this.#limits.allowsFiles) return FilePart.fromData(bytes);
    throw this.#invalid('is raw bytes. Encode them as text, such as base64, or upload them with FilePart.fromData.');
  }

  #invalid(problem: string): Error {
    return invalidParameter(keyAt(this.#path), problem);
  }
}
