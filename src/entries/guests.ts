// Guests share a key, so one prefetch can stand for several triggers. Its entry is then reusable.
import type { EntryHead } from './entry.js';
import { HeldClaim } from './held-claim.js';

export interface GuestHead extends EntryHead {
  /** A copy of an entry whose first use has been counted. */
  counted?: boolean;
}

/** A guest's claim, and so its entry, names its trigger: one request can have several jobs. */
export const withTrigger = (id: string, trigger: string | undefined): string =>
  trigger === undefined ? id : `${id}@${trigger}`;

export const triggerOf = (id: string): string | undefined => id.split('@')[1];

export interface Sharing {
  /** Whether another guest has set off the same prefetch. Never rejects. */
  isWanted(): Promise<boolean>;
  /** Stores the entry again, as reusable. Never rejects. */
  share(head: EntryHead, body: Buffer): Promise<void>;
  /** Never rejects. */
  removeCopy(): Promise<void>;
}

/** The claim of a guest's prefetch at `target()`. */
export class GuestClaim extends HeldClaim {
  constructor(
    private readonly sharing: Sharing,
    ...parts: ConstructorParameters<typeof HeldClaim>
  ) {
    super(...parts);
  }

  override async fulfil(
    ...[head, body, ...rest]: Parameters<HeldClaim['fulfil']>
  ): ReturnType<HeldClaim['fulfil']> {
    if (await this.sharing.isWanted()) head.once = false;
    const outcome = await super.fulfil(head, body, ...rest);
    // Another guest's prefetch may have found this one running while it was being stored.
    if (outcome === 'stored' && head.once && (await this.sharing.isWanted()))
      await this.sharing.share(head, body);
    return outcome;
  }

  override async retract(): Promise<void> {
    await super.retract();
    await this.sharing.removeCopy();
  }
}
