import { LRU } from '../../../core/lru';
import { expiryOf } from '../../../security/trust/certificate-fields';
import type { Evidence } from '../../../security/trust/server-trust';

const CAPACITY = 100;
/** RFC 8446 §4.6.1: new tickets must not stretch one proof of the server's key for ever. */
const LONGEST_LIFE = 60 * 60_000;

/** A full handshake's evidence, and how long resumed connections may rest on it. */
export interface Proof {
  readonly evidence: Evidence;
  readonly expires: number;
}

export interface SavedSession {
  readonly session: Buffer;
  readonly proof: Proof;
}

export function proofOf(evidence: Evidence): Proof {
  const expiries = [evidence.leaf, ...evidence.others].map(expiryOf);
  return { evidence, expires: Math.min(Date.now() + LONGEST_LIFE, ...expiries) };
}

/** The newest session with each server. A resumed handshake shows no certificate, so the evidence is kept with it. */
export class TLSSessionCache extends LRU<SavedSession> {
  constructor() {
    super(CAPACITY);
  }

  override get(authority: string): SavedSession | undefined {
    const saved = super.get(authority);
    return saved && Date.now() < saved.proof.expires ? saved : undefined;
  }
}
