import { writeSync } from 'node:fs';

// Preloaded into the measured process, which alone knows its own peak.
process.on('exit', () => writeSync(3, JSON.stringify(process.resourceUsage())));
