import { serveControl } from '../protocol/control-server.ts';
import { routerOrder } from '../protocol/router.ts';
import { Router } from './router.ts';

const router = new Router();

serveControl({
  orders: routerOrder,
  finish: () => router.close(),
  obey(order) {
    switch (order.type) {
      case 'configure':
        router.table.replace(order.routes);
        return router.listen(order.listen);
      case 'route':
        return router.table.set(order.route);
      case 'remove':
        return router.table.remove(order.app);
      case 'drain':
        return router.traffic.drain(order.target, order.timeout_ms, order.manner);
    }
  },
});
