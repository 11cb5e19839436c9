//! The `flute` crate, from its sender to its receiver.

use std::rc::Rc;
use std::time::SystemTime;

use flute::core::{Oti, UDPEndpoint};
use flute::receiver::MultiReceiver;
use flute::receiver::writer::ObjectWriterBufferBuilder;
use flute::sender::{ObjectDesc, Sender};

use crate::Contender;
use crate::case::timed;

/// The MD5 is computed and checked, as ours is. The copy of the data that it takes is not counted.
pub(crate) fn transfer(
    data: &Rc<Vec<u8>>,
    [size, k, repair]: [u16; 3],
    loss: f64,
) -> (&'static str, Contender) {
    let data = data.clone();
    let contender = move |seed| {
        let endpoint = UDPEndpoint::new(None, "127.0.0.1".into(), 3400);
        let now = SystemTime::now();
        let copy = data.to_vec();
        let mut random = fastrand::Rng::with_seed(seed);
        let (time, writer) = timed(|| {
            let oti = Oti::new_raptorq(size, k, repair, 1, 4).unwrap();
            let mut sender = Sender::new(endpoint.clone(), 1, &oti, &Default::default());
            let object = ObjectDesc::create_from_buffer(
                copy,
                "",
                &url::Url::parse("file:///data").unwrap(),
                true,
                Default::default(),
            );
            sender.add_object(0, object.unwrap()).unwrap();
            sender.publish(now).unwrap();
            let writer = Rc::new(ObjectWriterBufferBuilder::new(true));
            let mut receiver = MultiReceiver::new(writer.clone(), None, false);
            while let Some(datagram) = sender.read(now) {
                if random.f64() >= loss {
                    receiver.push(&endpoint, &datagram, now).unwrap();
                }
            }
            writer
        });
        assert!(writer.objects.borrow()[0].borrow().data == *data);
        time
    };
    ("flute", Box::new(contender))
}
