import { All, Controller, Req, Res } from '@nestjs/common';
import { ForefetchService } from 'forefetch/nest';

@Controller('dashboard')
export class DashboardController {
  readonly #dashboard;

  constructor(prefetch: ForefetchService) {
    // Open to all only because the example listens on loopback.
    this.#dashboard = prefetch.dashboard({ authorize: () => true });
  }

  @All()
  show(@Req() request: object, @Res() response: object) {
    this.#dashboard(request, response);
  }
}
